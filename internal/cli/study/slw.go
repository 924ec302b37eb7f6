package study

import (
	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/study"
)

func slwCommand(e *cli.Env) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "slw",
		Short: "Repeat Figs. 9, 10, 11, 13 and 14 of the sliding window paper",
		Long: `Generate the workloads of Xu et al., "Proxy caching for peer-to-peer live
streaming", simulate them, and set each claim beside its measurement.

The default scale simulates 150 s. --scale 1 is the paper's 3000 s and 1.56
billion requests, and takes far longer.`,
		Example: `  slwcache study slw --plot figures.svg
  slwcache study slw --figure 9 --plot policies.png
  slwcache study slw --scale 1 --plot-dir figures --json`,
	}
	run := studyRun{figures: study.SLWFigures(), validate: study.ValidateSLW, run: study.SLW}
	run.attach(e, cmd, study.SLWScale)
	return cmd
}
