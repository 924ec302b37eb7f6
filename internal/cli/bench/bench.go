// Package bench has the commands that measure speed and memory.
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/measure"
)

// Commands is the cli.Group.
func Commands(e *cli.Env) []*cobra.Command {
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
		allCommand(e), datapathCommand(e), latencyCommand(e), transitCommand(e), campusCommand(e),
		memoryCommand(e), soakCommand(e), httpCommand(e), rtspCommand(e),
		simCommand(e), policiesCommand(e), replayCommand(e), scaleCommand(e),
	)
	return []*cobra.Command{cmd}
}

// runBench checks a benchmark's flags, runs it and prints its result.
func runBench[C interface{ Validate() error }, R any](
	ctx context.Context, e *cli.Env, cfg C, run func(context.Context, C) (R, error), write func(io.Writer, R),
) (r R, err error) {
	if err := cfg.Validate(); err != nil {
		return r, cli.Usagef("--%w", err)
	}
	r, err = run(ctx, cfg)
	if ctx.Err() != nil {
		return r, errors.New("interrupted before the last measurement")
	}
	if err != nil {
		return r, err
	}
	return r, e.Print(r, func(w io.Writer) { write(w, r) })
}

func spreadText(s measure.Spread, decimals int) string { return spreadIn(s, 1, decimals) }

// spreadIn is "median (least-most)", in multiples of unit.
func spreadIn(s measure.Spread, unit float64, decimals int) string {
	return fmt.Sprintf("%.*f (%.*f-%.*f)", decimals, s.Median/unit, decimals, s.Min/unit, decimals, s.Max/unit)
}
