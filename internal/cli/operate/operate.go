// Package operate has the commands that run a gateway, check its machine and steer it.
package operate

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
)

// Commands is the cli.Group.
func Commands(e *cli.Env) []*cobra.Command {
	return []*cobra.Command{doctorCommand(e), runCommand(e), statusCommand(e), purgeCommand(e), passThroughCommand(e)}
}

// withClient completes a command that talks to a running gateway. Its flags fall
// back on the environment variables that run reads.
func withClient(e *cli.Env, cmd *cobra.Command, run func(ctx context.Context, client admin.Client, args []string) error) *cobra.Command {
	address := cmd.Flags().String("admin", admin.DefaultAddress, "the `ADDR` of the gateway's admin port")
	tokenFile := cmd.Flags().String("admin-token-file", "", "the `FILE` with the admin port's token, if it has one")
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		source, text := "--admin", *address
		if set := e.Getenv("SLWCACHE_ADMIN"); set != "" && !cmd.Flags().Changed("admin") {
			source, text = "SLWCACHE_ADMIN", set
		}
		var client admin.Client
		client.Address, err = admin.ParseAddress(text)
		if err != nil {
			return cli.Usagef("%s: %w", source, err)
		}
		if path := cmp.Or(*tokenFile, e.Getenv("SLWCACHE_ADMIN_TOKEN_FILE")); path != "" {
			client.Token, err = admin.ReadToken(path)
			if err != nil {
				return err
			}
		}
		return run(cmd.Context(), client, args)
	}
	return cmd
}
