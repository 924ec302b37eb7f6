package study

import (
	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/study"
)

func timeshiftCommand(e *cli.Env) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "timeshift",
		Short: "Repeat the server and cache loads of the paper on time-shifted TV",
		Long: `Repeat the experiments of Wauters et al., "Proxy caching algorithms and
implementation for time-shifted TV services": an evening's requests to one cache,
to a chain of two, and to six side by side that stand alone or cooperate (replicate,
partition and hybrid: its CfA, CfS and CfE). The proxy's own policy and placement
run on a virtual clock.`,
		Example: `  slwcache study timeshift
  slwcache study timeshift --plot figures.svg --json`,
	}
	run := studyRun{figures: study.TimeshiftFigures(), validate: study.ValidateTimeshift, run: study.Timeshift}
	run.attach(e, cmd, 0)
	return cmd
}
