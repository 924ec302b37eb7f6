// Package operate has the commands that run a gateway, check its machine and steer it.
package operate

import (
	"github.com/spf13/cobra"

	"slwcache/internal/cli"
)

// Commands is the cli.Group.
func Commands(e *cli.Env) []*cobra.Command {
	return []*cobra.Command{doctorCommand(e), runCommand(e), statusCommand(e), purgeCommand(e), passThroughCommand(e)}
}
