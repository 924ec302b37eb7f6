package operate

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
)

func passThroughCommand(e *cli.Env) *cobra.Command {
	var target adminFlags
	cmd := &cobra.Command{
		Use:   "pass-through on|off",
		Short: "Stop or resume caching in a running gateway",
		Long: `With pass-through on, a running gateway answers nothing from its cache: viewers
get everything from upstream. The cache is kept, for when it is off again.`,
		Example: `  slwcache pass-through on
  slwcache pass-through off`,
		ValidArgs: []string{"on", "off"},
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 || (args[0] != "on" && args[0] != "off") {
				return errors.New("say on or off")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			client, err := target.client(e)
			if err != nil {
				return err
			}
			result := struct {
				On bool `json:"pass_through"`
			}{args[0] == "on"}
			if err := client.PassThrough(cmd.Context(), result.On); err != nil {
				return err
			}
			return e.Print(result, func(w io.Writer) { fmt.Fprintf(w, "Pass-through is %s.\n", args[0]) })
		},
	}
	target.addTo(cmd)
	return cmd
}
