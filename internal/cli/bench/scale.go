package bench

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/scale"
	"slwcache/internal/units"
)

func scaleCommand(e *cli.Env) *cobra.Command {
	var cfg scale.Config
	cmd := &cobra.Command{
		Use:   "scale",
		Short: "Measure how each command's time and memory grow with its input",
		Long: `Run each command on one input and on one ten times as large, by turns, and set the
growth of its CPU time and peak memory beside what its job needs. A command's own
JSON must show ten times the work. It needs Linux, not root, and about 1 GB of
temporary files. 'bench campus' and 'bench memory' cover the running gateway.`,
		Example: `  slwcache bench scale
  slwcache bench scale --only sim,trace-stats --size 5 --json`,
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&cfg.Only, "only", nil, "run only the jobs with these `NAMES`, or whose names start so, such as sim or trace-convert")
	cli.CompleteList(cmd, "only", scale.Names)
	flags.Float64Var(&cfg.Size, "size", 1, "multiply every input by `X`, as far as its command's limits allow")
	flags.IntVar(&cfg.Turns, "turns", 3, "measurements at each size")
	return attach(e, cmd, benchmark[scale.Config, scale.Result]{
		cfg: &cfg, log: &cfg.Log, program: &cfg.Program, run: scale.Run, write: writeScaleBench,
	})
}

func writeScaleBench(w io.Writer, r scale.Result) {
	t := cli.NewTable("llr" + "rrrr" + "rrrr" + "l")
	t.Row("JOB", "SMALL INPUT", "WORK", "CPU S", "LARGE", "GROWTH", "NEEDS", "MiB", "LARGE", "GROWTH", "NEEDS", "GROWS TOO FAST")
	for _, row := range r.Rows {
		work, fault := "-", ""
		if row.Work != nil {
			work = fmt.Sprintf("%.1f", *row.Work)
		}
		if !row.Time.Within {
			fault = "time "
		}
		if !row.Memory.Within {
			fault += "memory"
		}
		t.Row(row.Name, units.Count(row.Input)+" "+row.Unit, work,
			fmt.Sprintf("%.2f", row.Small.Seconds.Median), fmt.Sprintf("%.2f", row.Large.Seconds.Median),
			spreadText(row.Time.Times, 1), fmt.Sprint(row.Time.Need),
			fmt.Sprintf("%.0f", row.Small.Peak.Median/units.MiB), fmt.Sprintf("%.0f", row.Large.Peak.Median/units.MiB),
			fmt.Sprintf("%.1f", row.Memory.Times.Median), fmt.Sprint(row.Memory.Need), fault)
	}
	t.Write(w)
	fmt.Fprintf(w, "\nMedians (least-most) of %d turns. WORK, GROWTH and NEEDS are multiples, for %d times the input.\n", r.Turns, scale.Step)
	fmt.Fprintf(w, "Start-up, which is in every figure, takes %.3f s and %s.\n", r.StartUp.Seconds.Median, units.Bytes(int64(r.StartUp.Peak.Median)))
}
