// Package bench has the commands that measure speed and memory.
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"slwcache/internal/cli"
	"slwcache/internal/lab/bench/measure"
)

// Commands is the cli.Group.
func Commands(e *cli.Env) []*cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure speed and memory, beside other programs",
		Long: `All need Linux. datapath, latency, transit, campus, memory, soak and iptv also need
root: they load the real gateway between network namespaces that end with the
command, and touch none of this machine's interfaces.`,
		Example: `  sudo slwcache bench all
  sudo slwcache bench memory --json
  slwcache bench http`,
	}
	cmd.AddCommand(
		allCommand(e), datapathCommand(e), latencyCommand(e), transitCommand(e), campusCommand(e),
		memoryCommand(e), soakCommand(e), httpCommand(e), rtspCommand(e), iptvCommand(e),
		simCommand(e), policiesCommand(e), replayCommand(e), scaleCommand(e),
	)
	return []*cobra.Command{cmd}
}

// flagSet is a benchmark's flags. Its errors start with a flag's name.
type flagSet interface{ Validate() error }

// benchmark is what a command runs and prints.
type benchmark[C flagSet, R any] struct {
	cfg     *C
	log     *zerolog.Logger           // the field of cfg that takes the log
	program *string                   // the field of cfg that takes this program's path, if any
	prepare func(args []string) error // completes cfg, if need be
	run     func(context.Context, C) (R, error)
	write   func(io.Writer, R)
	verdict func(R) error // may fail the command once its result is printed
}

// attach makes cmd check the benchmark's flags, run it and print its result.
func attach[C flagSet, R any](e *cli.Env, cmd *cobra.Command, b benchmark[C, R]) *cobra.Command {
	if cmd.Args == nil {
		cmd.Args = cobra.NoArgs
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		*b.log = e.Log
		if b.program != nil {
			*b.program, err = os.Executable()
		}
		if err == nil && b.prepare != nil {
			err = b.prepare(args)
		}
		if err != nil {
			return err
		}
		if err := (*b.cfg).Validate(); err != nil {
			return cli.Usagef("--%w", err)
		}
		r, err := b.run(cmd.Context(), *b.cfg)
		if cmd.Context().Err() != nil {
			return errors.New("interrupted before the last measurement")
		}
		if err == nil {
			err = e.Print(r, func(w io.Writer) { b.write(w, r) })
		}
		if err != nil || b.verdict == nil {
			return err
		}
		return b.verdict(r)
	}
	return cmd
}

// optional returns the path of a program to compare with, or warns and returns "".
func optional(log zerolog.Logger, name, otherwise string) string {
	path, err := exec.LookPath(name)
	if err != nil {
		log.Warn().Msg(name + " is not on PATH, so " + otherwise)
		return ""
	}
	return path
}

func spreadText(s measure.Spread, decimals int) string { return spreadIn(s, 1, decimals) }

// spreadIn is "median (least-most)", in multiples of unit.
func spreadIn(s measure.Spread, unit float64, decimals int) string {
	return fmt.Sprintf("%.*f (%.*f-%.*f)", decimals, s.Median/unit, decimals, s.Min/unit, decimals, s.Max/unit)
}
