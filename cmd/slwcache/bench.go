package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"slwcache/internal/lab/bench/measure"
)

func benchCommand(e *env) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure speed and memory, beside other programs",
		Long: `All need Linux. datapath, latency, transit, campus, memory and soak also need root:
they load the real gateway between network namespaces that end with the command,
and touch none of this machine's interfaces.`,
		Example: `  sudo slwcache bench all
  sudo slwcache bench memory --json
  slwcache bench http`,
	}
	cmd.AddCommand(
		benchAllCommand(e), benchDatapathCommand(e), benchLatencyCommand(e), benchTransitCommand(e), benchCampusCommand(e),
		benchMemoryCommand(e), benchSoakCommand(e), benchHTTPCommand(e), benchRTSPCommand(e),
		benchSimCommand(e), benchPoliciesCommand(e), benchReplayCommand(e), benchScaleCommand(e),
	)
	return cmd
}

// runBench checks a benchmark's flags, runs it and prints its result.
func runBench[C interface{ Validate() error }, R any](
	ctx context.Context, e *env, cfg C, run func(context.Context, C) (R, error), write func(io.Writer, R),
) (r R, err error) {
	if err := cfg.Validate(); err != nil {
		return r, usagef("--%w", err)
	}
	r, err = run(ctx, cfg)
	if ctx.Err() != nil {
		return r, errors.New("interrupted before the last measurement")
	}
	if err != nil {
		return r, err
	}
	return r, e.print(r, func(w io.Writer) { write(w, r) })
}

func spreadText(s measure.Spread, decimals int) string { return spreadIn(s, 1, decimals) }

// spreadIn is "median (least-most)", in multiples of unit.
func spreadIn(s measure.Spread, unit float64, decimals int) string {
	return fmt.Sprintf("%.*f (%.*f-%.*f)", decimals, s.Median/unit, decimals, s.Min/unit, decimals, s.Max/unit)
}
