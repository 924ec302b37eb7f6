package evaluate

import (
	"context"
	"errors"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"slwcache/bench/sim"
	"slwcache/internal/chart"
	"slwcache/internal/cli"
	"slwcache/traces"
)

// simOptions is the command line of sim.
type simOptions struct {
	sim.Config
	sizes         []string
	plot          string
	csv, generate bool
	workload      traces.Workload
}

func simCommand(e *cli.Env) *cobra.Command {
	o := simOptions{workload: cli.QuickWorkload()}
	cmd := &cobra.Command{
		Use:   "sim TRACE...",
		Short: "Compare cache policies and sizes on a trace",
		Long: `Play a trace through each policy at each size, in one pass over all cores. A trace
is CSV, a PPLive debug log or oracleGeneral, plain, gzip or zstd; "-" is standard
input, and several are merged by time. --generate makes one as 'trace gen' does.

opt is Belady's rule with the right to decline a piece, and belady must admit
each. They need up to 200 bytes of memory for each distinct piece. With sizes in
bytes they also keep the trace: 4 bytes a request, or 12 where sizes differ.`,
		Example: `  slwcache sim campus.csv --policy slw,lru,opt --size 500,2000,8000 --plot hits.png
  slwcache sim viewer*.log --size 1MiB,4MiB --warmup 40s --csv
  slwcache sim --generate --scale 0.03 --duration 150s --warmup 40s`,
		RunE: func(cmd *cobra.Command, paths []string) error { return runSim(cmd.Context(), e, &o, paths) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false // so that the workload's stand together
	flags.StringSliceVar(&o.Policies, "policy", []string{"slw", "slw-fit", "lru", "opt"},
		"`NAMES` of policies, or all: "+strings.Join(sim.Policies(), ", "))
	cli.CompleteList(cmd, "policy", sim.Policies)
	flags.StringSliceVar(&o.sizes, "size", []string{"500", "1000", "2000", "3000", "4000"},
		"`SIZES` of caches: in pieces or, with a unit as in 64MiB, in bytes")
	cli.RefuseGrouped(flags, "size")
	flags.DurationVar(&o.Warmup, "warmup", 0, "time from the first request in which the caches fill and nothing is counted")
	flags.StringVar(&o.plot, "plot", "", "draw hit ratio against size in this .svg or .png `FILE`")
	flags.BoolVar(&o.csv, "csv", false, "print CSV, a row for each policy and size")
	flags.IntVar(&o.Workers, "workers", 0, "cores to use (default: all)")
	cli.SizeVar(flags, &o.MaxMemory, "max-memory", 0, "the most that opt and belady may take (default: 3/4 of what is available)")
	flags.Lookup("max-memory").DefValue = "0"
	flags.BoolVar(&o.generate, "generate", false, "generate the trace, with the flags of 'trace gen'")

	workload := cli.WorkloadFlags(&o.workload)
	flags.AddFlagSet(workload)
	cmd.Args = func(_ *cobra.Command, paths []string) error { return o.checkSource(workload, paths) }
	return cmd
}

func (o *simOptions) checkSource(workload *pflag.FlagSet, paths []string) (err error) {
	switch {
	case o.generate && len(paths) > 0:
		return errors.New("name a trace or give --generate, not both")
	case o.generate:
		return nil
	case len(paths) == 0:
		return errors.New(`name a trace, or "-" for standard input, or give --generate`)
	}
	workload.VisitAll(func(f *pflag.Flag) {
		if f.Changed {
			err = errors.New("--" + f.Name + " needs --generate")
		}
	})
	return err
}

// prepare completes the Config, and refuses whatever it can before the work.
func (o *simOptions) prepare(e *cli.Env) error {
	for i, name := range o.Policies {
		o.Policies[i] = strings.ToLower(strings.TrimSpace(name))
	}
	if len(o.Policies) == 1 && o.Policies[0] == "all" {
		o.Policies = sim.Policies()
	}
	for _, text := range o.sizes {
		size, err := sim.ParseSize(text)
		if err != nil {
			return cli.Usagef("--size %q: %w", text, err)
		}
		o.Sizes = append(o.Sizes, size)
	}
	err := o.Validate()
	if err == nil && o.generate {
		err = o.workload.Validate()
	}
	switch {
	case err != nil:
		return cli.Usagef("--%w", err)
	case o.csv && e.JSON:
		return cli.Usagef("give --csv or --json, not both")
	case o.generate && o.Warmup >= o.workload.Duration:
		return cli.Usagef("--warmup %s swallows the whole --duration of %s", o.Warmup, o.workload.Duration)
	}
	return cli.CheckPlot(o.plot)
}

func runSim(ctx context.Context, e *cli.Env, o *simOptions, paths []string) error {
	if err := o.prepare(e); err != nil {
		return err
	}
	var report sim.Report
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		report, err = o.simulate(ctx, e, paths)
	}()
	if !finishes(ctx, done) {
		return errors.New("interrupted before the end of the trace")
	}
	if err != nil {
		return err
	}
	err = e.Print(report, func(w io.Writer) {
		if o.csv {
			writeSimCSV(w, report)
		} else {
			writeSim(w, report, o.Config)
		}
	})
	if err != nil || o.plot == "" {
		return err
	}
	return chart.Save(o.plot, simCharts(report, o.Config)...)
}

func (o *simOptions) simulate(ctx context.Context, e *cli.Env, paths []string) (sim.Report, error) {
	var trace traces.Reader
	if o.generate {
		g, err := traces.Generate(o.workload)
		if err != nil {
			return sim.Report{}, err
		}
		trace = g
	} else {
		in, err := openTrace(e, paths)
		if err != nil {
			return sim.Report{}, err
		}
		defer closeTrace(e, in)
		trace = in
	}
	bar := cli.NewProgress(e, "Simulating")
	defer bar.Done()
	o.Progress = bar.Set
	return sim.Run(ctx, trace, o.Config)
}
