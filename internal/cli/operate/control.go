package operate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/redact"
	"slwcache/internal/units"
)

func passThroughCommand(e *cli.Env) *cobra.Command {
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
	}
	return withClient(e, cmd, func(ctx context.Context, client admin.Client, args []string) error {
		result := struct {
			On bool `json:"pass_through"`
		}{args[0] == "on"}
		if err := client.PassThrough(ctx, result.On); err != nil {
			return err
		}
		return e.Print(result, func(w io.Writer) { fmt.Fprintf(w, "Pass-through is %s.\n", args[0]) })
	})
}

func purgeCommand(e *cli.Env) *cobra.Command {
	var result struct {
		Channel string `json:"channel"`
		All     bool   `json:"all"`
	}
	cmd := &cobra.Command{
		Use:   "purge CHANNEL",
		Short: "Drop a channel from a running gateway's cache",
		Long: `Drop what a running gateway holds of one channel, or of all. Viewers play on, and
the cache fills again. CHANNEL is a name, an id, or a shortened id as status shows it.`,
		Example: `  slwcache purge news
  slwcache purge --all`,
		Args: func(_ *cobra.Command, args []string) error {
			if (result.All && len(args) == 0) || (!result.All && len(args) == 1 && args[0] != "") {
				return nil
			}
			return errors.New("name one channel, or give --all")
		},
	}
	cmd.Flags().BoolVar(&result.All, "all", false, "drop every channel")
	return withClient(e, cmd, func(ctx context.Context, client admin.Client, args []string) error {
		var err error
		what := "every channel"
		if result.All {
			err = client.Purge(ctx, "")
		} else {
			result.Channel, err = purgeChannel(ctx, client, args[0])
			what, result.Channel = redact.Text(args[0]), redact.Text(result.Channel)
		}
		if err != nil {
			return err
		}
		return e.Print(result, func(w io.Writer) { fmt.Fprintf(w, "Purged %s.\n", units.Printable(what)) })
	})
}

// purgeChannel returns the name or whole id that the gateway knew.
func purgeChannel(ctx context.Context, client admin.Client, name string) (string, error) {
	if err := client.Purge(ctx, name); !errors.Is(err, admin.ErrNoChannel) {
		return name, err
	}
	status, err := client.Status(ctx)
	if err != nil {
		return "", err
	}
	var ids []string
	for _, c := range status.Channels {
		if units.Printable(nameOf(c)) == name && !slices.Contains(ids, c.ID) {
			ids = append(ids, c.ID)
		}
	}
	switch len(ids) {
	case 0:
		return "", fmt.Errorf("no channel has the id or name %q: 'slwcache status' lists them", redact.Text(name))
	case 1:
		return ids[0], client.Purge(ctx, ids[0])
	}
	return "", fmt.Errorf("%d channels are shown as %q: give a whole id from 'slwcache status --json'", len(ids), name)
}
