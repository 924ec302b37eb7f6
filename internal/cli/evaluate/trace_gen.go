package evaluate

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/units"
	"slwcache/traces"
)

func traceGenCommand(e *cli.Env) *cobra.Command {
	workload := cli.QuickWorkload()
	var out, format string
	cmd := &cobra.Command{
		Use:   "gen --out FILE",
		Short: "Generate the SLW paper's workload, or a variant",
		Long: `Write the requests of viewers who watch live channels, each at a fixed lag. The
defaults are the paper's workload at 3% of its audience, for 150 s. The same
flags give the same trace.

FILE is oracleGeneral if its name ends in .bin or .oracleGeneral, and else CSV; a
further .gz or .zst compresses it. "-" is standard output.`,
		Example: `  slwcache trace gen --out campus.csv.zst
  slwcache trace gen --channels 1 --scale 1 --top-viewers 200 --lag normal:7.5,3.2 --out one.csv
  slwcache trace gen --stay 30s --disorder 2s --restart-every 60s --out - | slwcache trace stats -`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			g, err := traces.Generate(workload)
			if err != nil {
				return cli.Usagef("--%w", err) // the error starts with the flag's name
			}
			if out == "" {
				return cli.Usagef("--out: name the file to write, or - for standard output")
			}
			written, err := writeTrace(cmd.Context(), e, g, out, format)
			if err != nil || out == "-" {
				return err
			}
			result := generatedTrace{written, workload.Channels, workload.Viewers(), workload.Duration.Seconds(), workload.Seed}
			return e.Print(result, func(w io.Writer) {
				fmt.Fprintf(w, "Wrote %s requests to %s (%s; channels %s, viewers %s, %g s, seed %d).\n",
					units.Count(result.Requests), units.Printable(out), result.Format,
					units.Count(result.Channels), units.Count(result.Viewers), result.Seconds, result.Seed)
			})
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&out, "out", "", "the `FILE` to write")
	traceFormatVar(flags, &format)
	flags.AddFlagSet(cli.WorkloadFlags(&workload))
	return cmd
}

type generatedTrace struct {
	writtenTrace
	Channels int     `json:"channels"`
	Viewers  int     `json:"viewers"` // at any one time
	Seconds  float64 `json:"seconds"`
	Seed     uint64  `json:"seed"`
}
