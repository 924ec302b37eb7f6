package bench

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/targets"
)

func allCommand(e *cli.Env) *cobra.Command {
	var cfg targets.Config
	cmd := &cobra.Command{
		Use:   "all",
		Short: "Run every benchmark that has a target, and say which targets are met",
		Long: `Run the benchmarks one after another at their default sizes, which takes about ten
minutes. --json also gives each one's whole result. The exit status is 1 if one
fails, as some do without root; a missed target does not change it.`,
		Example: `  sudo slwcache bench all --mediamtx ./mediamtx --msd-lite ./msd_lite --cachesim ./cachesim
  slwcache bench all --only http,replay`,
	}
	flags := cmd.Flags()
	flags.StringVar(&cfg.MediaMTX, "mediamtx", "", "the `PATH` of mediamtx")
	flags.StringVar(&cfg.Cachesim, "cachesim", "", "the `PATH` of libCacheSim's cachesim")
	flags.StringVar(&cfg.MSDLite, "msd-lite", "", "the `PATH` of msd_lite")
	flags.StringSliceVar(&cfg.Only, "only", nil, "run only the benchmarks with these `NAMES`")
	cli.CompleteList(cmd, "only", targets.Names)
	return attach(e, cmd, benchmark[targets.Config, targets.Result]{
		cfg: &cfg, log: &cfg.Log, program: &cfg.Program, run: targets.Run, write: writeTargets,
		prepare: func([]string) error { return findCachesim(&cfg.Cachesim) },
		verdict: targets.Result.Err,
	})
}

func writeTargets(w io.Writer, r targets.Result) {
	t := cli.NewTable("llrll")
	t.Row("BENCH", "WORK", "MEDIAN (LEAST-MOST)", "TARGET", "VERDICT")
	for _, o := range r.Benchmarks {
		switch {
		case o.Failure != "":
			t.Row(o.Name, "failed")
		case o.LeftOut != "":
			t.Row(o.Name, "left out: "+o.LeftOut)
		}
		for _, row := range o.Rows {
			verdict := "missed"
			if row.Met {
				verdict = "met"
			}
			t.Row(o.Name, row.Work, spreadText(row.Figure, 3), fmt.Sprintf("%s %.3g", row.Aim, row.Target), verdict)
		}
	}
	t.Write(w)
}
