package front

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"
)

const (
	logInterval = time.Minute     // between two lines for one cause
	warningLife = 5 * time.Minute // how long a warning is shown after its last occurrence
	maxWarnings = 64              // the one that occurred longest ago makes way
)

// Cause is why a front does not share, or turns viewers away.
type Cause struct {
	Front   string `json:"front"`
	Reason  string `json:"reason"`            // a fixed word, such as too_large
	Message string `json:"message"`           // what happens; it may hold text from the network, but no secret
	Setting string `json:"setting,omitempty"` // what would help, such as "raise --memory"
}

// Warning is a cause that has lately occurred.
type Warning struct {
	Cause
	Count uint64    `json:"count"`
	Last  time.Time `json:"last"`

	logged time.Time
}

// Warnings logs each cause once a minute at most, and remembers it for the
// status. It is safe for concurrent use.
type Warnings struct {
	log zerolog.Logger
	now func() time.Time

	mu   sync.Mutex
	list []Warning
}

// NewWarnings returns an empty list.
func NewWarnings(log zerolog.Logger, now func() time.Time) *Warnings {
	return &Warnings{log: log, now: now}
}

// Raise counts one occurrence. Causes with the same front and reason are one warning, with the latest text.
func (w *Warnings) Raise(c Cause) {
	if count, due := w.count(c); due {
		w.log.Warn().Str("front", c.Front).Str("reason", c.Reason).Uint64("count", count).Func(func(e *zerolog.Event) {
			if c.Setting != "" {
				e.Str("setting", c.Setting)
			}
		}).Msg(c.Message)
	}
}

func (w *Warnings) count(c Cause) (count uint64, due bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	now := w.now()
	var warning Warning
	if i := slices.IndexFunc(w.list, func(o Warning) bool { return o.Front == c.Front && o.Reason == c.Reason }); i >= 0 {
		warning = w.list[i]
		w.list = slices.Delete(w.list, i, i+1)
	}
	warning.Cause, warning.Count, warning.Last = c, warning.Count+1, now
	due = now.Sub(warning.logged) >= logInterval
	if due {
		warning.logged = now
	}
	w.list = append(w.list[max(len(w.list)+1-maxWarnings, 0):], warning)
	return warning.Count, due
}

// Recent returns the warnings of the last five minutes, by front and reason.
func (w *Warnings) Recent() []Warning {
	w.mu.Lock()
	defer w.mu.Unlock()
	now := w.now()
	recent := slices.DeleteFunc(slices.Clone(w.list), func(o Warning) bool { return now.Sub(o.Last) > warningLife })
	slices.SortFunc(recent, func(a, b Warning) int {
		return cmp.Or(cmp.Compare(a.Front, b.Front), cmp.Compare(a.Reason, b.Reason))
	})
	return recent
}
