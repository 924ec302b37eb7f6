package measure

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/rs/zerolog"

	"slwcache/internal/units"
)

const maxTurns = 1000

// Plan is what every benchmark that takes turns is given.
type Plan struct {
	Turns int
	Log   zerolog.Logger
}

// CheckTurns refuses a number of turns that is out of range.
func (p Plan) CheckTurns() error { return InRange("turns", p.Turns, 1, maxTurns) }

// ByTurns measures each contender once a turn, and stops at the first error.
// The order reverses after each turn, so that a drift of the machine favours none.
func ByTurns[C any](p Plan, what string, contenders []C, measure func(C) error) error {
	order := slices.Clone(contenders)
	for turn := range p.Turns {
		p.Log.Info().Int("turn", turn+1).Int("of", p.Turns).Msg("measuring " + what)
		for _, c := range order {
			if err := measure(c); err != nil {
				return err
			}
		}
		slices.Reverse(order)
	}
	return nil
}

// InRange refuses a setting that is out of range, in words that start with its name.
func InRange[T cmp.Ordered](name string, value, low, high T) error {
	if value >= low && value <= high {
		return nil
	}
	return fmt.Errorf("%s must be from %v to %v", name, low, high)
}

// MemoryInRange is InRange for the setting "memory".
func MemoryInRange(value, low, high int64) error {
	if value >= low && value <= high {
		return nil
	}
	return fmt.Errorf("memory must be from %s to %s", units.ExactSize(low), units.ExactSize(high))
}

// Trial is a command line that is timed as a whole process, and its turns so far.
type Trial struct {
	Command []string
	Dir     string
	Env     []string
	// Check, if set, refuses the output of a run that has not done its work.
	Check func(output []byte) error

	Seconds, Peaks []float64 // CPU time and resident bytes, turn by turn
}

// Run adds a turn.
func (t *Trial) Run(ctx context.Context) error {
	output, usage, err := Execute(ctx, t.Dir, t.Command, t.Env...)
	if err != nil {
		return err
	}
	t.Seconds, t.Peaks = append(t.Seconds, usage.CPU.Seconds()), append(t.Peaks, float64(usage.Peak))
	if t.Check == nil {
		return nil
	}
	if err := t.Check(output); err != nil {
		return fmt.Errorf("the output of %s: %w", t.Command[0], err)
	}
	return nil
}

// Race runs trials by turns.
func Race(ctx context.Context, p Plan, what string, trials ...*Trial) error {
	return ByTurns(p, what, trials, func(t *Trial) error { return t.Run(ctx) })
}
