package slw

import (
	"cmp"
	"maps"
	"slices"

	"slwcache/pieces"
)

// ledger is the accounting that every policy needs.
type ledger struct {
	table
	capacity, used int64
	evict          func(pieces.ID)
}

func newLedger(cfg Config) ledger {
	if cfg.Evict == nil {
		cfg.Evict = func(pieces.ID) {}
	}
	l := ledger{table: newTable(), capacity: cfg.Capacity, evict: cfg.Evict}
	if cfg.Pieces > 0 {
		l.entries = slices.Grow(l.entries, cfg.Pieces+min(cfg.Pieces, maxGhosts))
	}
	return l
}

func (l *ledger) Used() int64 { return l.used }

func (l *ledger) books() *ledger { return l }

// sizeOf is positive only for a piece that is held.
func (l *ledger) sizeOf(id pieces.ID) int64 { return l.entries[l.find(id)].size }

func (l *ledger) acceptable(size int64) bool {
	return size > 0 && size <= l.capacity && l.count < MaxPieces
}

func (l *ledger) fits(size int64) bool { return size <= l.capacity-l.used }

// discard forgets a held piece that is on a list.
func (l *ledger) discard(r ref) {
	l.used -= l.entries[r].size
	l.unlink(r)
	l.erase(r)
}

// eachHeld visits a channel's held pieces, which fn may discard.
func (l *ledger) eachHeld(ch pieces.Channel, fn func(ref)) {
	for r := range l.entries {
		if e := &l.entries[r]; e.channel == ch && e.size > 0 {
			fn(ref(r))
		}
	}
}

// census adds what is held to the given windows, and returns them in order.
func (l *ledger) census(windows map[pieces.Channel]Window) []Window {
	var w Window // the channel of a run of entries, kept out of the map for speed
	open := false
	for i := range l.entries {
		e := &l.entries[i]
		if e.size <= 0 {
			continue
		}
		if !open || w.Channel != e.channel {
			if open {
				windows[w.Channel] = w
			}
			w, open = windows[e.channel], true
			w.Channel = e.channel
		}
		w.Pieces++
		w.Used += e.size
	}
	if open {
		windows[w.Channel] = w
	}
	return slices.SortedFunc(maps.Values(windows), func(a, b Window) int {
		return cmp.Compare(a.Channel, b.Channel)
	})
}
