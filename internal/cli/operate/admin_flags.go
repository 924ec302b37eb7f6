package operate

import (
	"cmp"

	"github.com/spf13/cobra"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
)

// adminFlags say how a command reaches a running gateway.
type adminFlags struct {
	cmd                *cobra.Command
	address, tokenFile string
}

func (f *adminFlags) addTo(cmd *cobra.Command) {
	f.cmd = cmd
	cmd.Flags().StringVar(&f.address, "admin", admin.DefaultAddress, "the `ADDR` of the gateway's admin port")
	cmd.Flags().StringVar(&f.tokenFile, "admin-token-file", "", "the `FILE` with the admin port's token, if it has one")
}

// client falls back on the environment variables that run reads.
func (f *adminFlags) client(e *cli.Env) (c admin.Client, err error) {
	source, address := "--admin", f.address
	if set := e.Getenv("SLWCACHE_ADMIN"); set != "" && !f.cmd.Flags().Changed("admin") {
		source, address = "SLWCACHE_ADMIN", set
	}
	c.Address, err = admin.ParseAddress(address)
	if err != nil {
		return c, cli.Usagef("%s: %w", source, err)
	}
	if path := cmp.Or(f.tokenFile, e.Getenv("SLWCACHE_ADMIN_TOKEN_FILE")); path != "" {
		c.Token, err = admin.ReadToken(path)
	}
	return c, err
}
