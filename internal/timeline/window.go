package timeline

import (
	"time"

	"slwcache/internal/policy/timeshift"
)

// window is the segments of one timeline and programme, which the policy treats as one.
type window struct {
	*timeshift.Window
	programme timeshift.Programme
	from      time.Duration
	private   bool
	slots     []*slot // those held, oldest first
	evicted   int
}

// WindowStats is what a timeline holds of one programme.
type WindowStats struct {
	From, To time.Time
	Bytes    int64
	Pieces   int
	State    string
}

// Windows describes what the timeline holds, oldest first.
func (t *Timeline[M]) Windows() (all []WindowStats) {
	defer t.lock()()
	for _, w := range t.windows {
		if len(w.slots) > 0 {
			from, to, bytes := w.Extent()
			all = append(all, WindowStats{From: TimeOf(from), To: TimeOf(to), Bytes: bytes, Pieces: len(w.slots), State: w.State()})
		}
	}
	return all
}

// SetRelayed says whether the source is now a peer, and not the origin.
func (t *Timeline[M]) SetRelayed(relayed bool) {
	defer t.lock()()
	t.relayed = relayed
	if !t.finished {
		t.declareSource(t.lastWindow())
	}
}

func (t *Timeline[M]) declareSource(w *window) {
	w.SetSource(timeshift.Source{From: w.from, Live: !t.options.Past, Relayed: t.relayed})
}

// Wanted reports whether the policy wants the source to go on though nobody watches.
func (t *Timeline[M]) Wanted() bool {
	defer t.lock()()
	return !t.finished && t.lastWindow().Wanted()
}

// Twin names a peer that fetches the same live channel and began first, or is "". It leaves out some peers.
func (t *Timeline[M]) Twin(except ...string) string {
	defer t.lock()()
	if t.finished {
		return ""
	}
	return t.lastWindow().Twin(except...)
}
