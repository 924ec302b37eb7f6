package measure

import (
	"cmp"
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
