package operate

import (
	"context"
	"io"
	"time"

	"github.com/spf13/cobra"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
)

func statusCommand(e *cli.Env) *cobra.Command {
	var watch bool
	var interval time.Duration
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show what a running gateway serves and saves",
		Long: `Show a running gateway's counters since its start, a row for each channel and for
each member of its cluster, and what passed uncached and why. It needs no privileges.`,
		Example: `  slwcache status
  slwcache status --watch
  slwcache status --admin 127.0.0.1:9481 --json`,
		Args: cobra.NoArgs,
	}
	cmd.Flags().BoolVarP(&watch, "watch", "w", false, "show it again and again until interrupted; with --json, an object on each line")
	cmd.Flags().DurationVar(&interval, "interval", 2*time.Second, "time between updates under --watch")
	return withClient(e, cmd, func(ctx context.Context, client admin.Client, _ []string) error {
		switch {
		case interval < minWatchInterval:
			return cli.Usagef("--interval is %v: it must be %v or more", interval, minWatchInterval)
		case watch:
			return watchStatus(ctx, e, client, interval)
		case cmd.Flags().Changed("interval"):
			return cli.Usagef("--interval needs --watch")
		}
		status, err := client.Status(ctx)
		if err != nil {
			return err
		}
		return e.Print(status, func(w io.Writer) { writeStatus(w, status) })
	})
}
