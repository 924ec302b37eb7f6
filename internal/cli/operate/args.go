package operate

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

// noArgs explains the likeliest stray argument: a flag that may stand alone takes its value only after =.
func noArgs(cmd *cobra.Command, args []string) error {
	if len(args) > 0 && cmd.Flags().Changed("intercept-http") && strings.Trim(args[0], "0123456789,") == "" {
		return fmt.Errorf("write --intercept-http=%s, with = and no space", strings.Join(strings.Fields(strings.ReplaceAll(strings.Join(args, " "), ",", " ")), ","))
	}
	return cobra.NoArgs(cmd, args)
}
