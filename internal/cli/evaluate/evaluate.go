// Package evaluate has the commands that say what a cache would save, from captures, traces and models.
package evaluate

import (
	"github.com/spf13/cobra"

	"slwcache/internal/cli"
)

// Commands is the cli.Group.
func Commands(e *cli.Env) []*cobra.Command {
	return []*cobra.Command{replayCommand(e), observeCommand(e), traceCommand(e), simCommand(e), planCommand(e)}
}
