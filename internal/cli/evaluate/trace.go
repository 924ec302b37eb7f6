package evaluate

import (
	"github.com/spf13/cobra"

	"slwcache/internal/cli"
)

func traceCommand(e *cli.Env) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trace",
		Short: "Generate, convert and describe traces of requests",
		Example: `  slwcache trace gen --scale 0.01 --out campus.csv.zst
  slwcache trace convert campus.csv.zst campus.oracleGeneral.bin
  slwcache trace stats campus.csv.zst`,
	}
	cmd.AddCommand(traceGenCommand(e), traceConvertCommand(e), traceStatsCommand(e))
	return cmd
}
