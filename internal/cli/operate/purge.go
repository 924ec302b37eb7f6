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
	"slwcache/internal/units"
)

func purgeCommand(e *cli.Env) *cobra.Command {
	var target adminFlags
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
		RunE: func(cmd *cobra.Command, args []string) error {
			client, err := target.client(e)
			if err != nil {
				return err
			}
			what := "every channel"
			if result.All {
				err = client.Purge(cmd.Context(), "")
			} else {
				what = args[0]
				result.Channel, err = purgeChannel(cmd.Context(), client, what)
			}
			if err != nil {
				return err
			}
			return e.Print(result, func(w io.Writer) { fmt.Fprintf(w, "Purged %s.\n", units.Printable(what)) })
		},
	}
	cmd.Flags().BoolVar(&result.All, "all", false, "drop every channel")
	target.addTo(cmd)
	return cmd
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
		return "", fmt.Errorf("no channel has the id or name %q: 'slwcache status' lists them", name)
	case 1:
		return ids[0], client.Purge(ctx, ids[0])
	}
	return "", fmt.Errorf("%d channels are shown as %q: give a whole id from 'slwcache status --json'", len(ids), name)
}
