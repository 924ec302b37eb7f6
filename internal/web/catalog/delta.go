package catalog

import (
	"slices"
	"strings"

	"slwcache/internal/web/manifest"
)

// tail is a playlist's newest entry, with the tags in force that a later delta update may skip.
type tail struct {
	manifest.Entry
	edition uint64
	shared  bool
	guessed bool // only delta updates have been seen
}

func (t *tail) cost() (n int64) {
	if t == nil {
		return 0
	}
	for _, k := range slices.Concat(t.Keys, t.MapKeys) {
		n += listingCost + int64(len(k.URL))
	}
	return n + 2*listingCost + int64(len(t.URL)+len(t.Map.URL))
}

func (t *tail) plain() bool { return len(t.Keys) == 0 && t.Map.URL == "" }

// withSkipped returns a track's fingerprints after those that it skips, as far as an earlier snapshot has them.
func (u *Update) withSkipped(t *track, before *Snapshot) []Fingerprint {
	end := u.Skipped.First + u.Skipped.Count
	if u.Skipped.Count == 0 || end > before.newest()+1 {
		return t.fingerprints
	}
	return slices.Concat(before.Segments[before.from(u.Skipped.First):before.from(end)], t.fingerprints)
}

// goOnFrom gives a delta update's entries what a full playlist's would have, and returns the new tail.
func (u *Update) goOnFrom(old *tail, t *track) *tail {
	if len(u.Entries) == 0 {
		return old
	}
	next := &tail{edition: u.Edition, shared: u.shared, guessed: u.Skipped.Count > 0}
	if first := u.Entries[0].Sequence; next.guessed && old != nil && old.Sequence+1 >= first {
		if old.Sequence >= u.Entries[len(u.Entries)-1].Sequence {
			u.Entries = u.Entries[len(u.Entries)-1:]
			u.Entries[0].Discontinuity = old.Discontinuity
			return old
		}
		counted := t.Discontinuity
		if old.Sequence >= first {
			counted, u.Entries = u.Entries[old.Sequence-first].Discontinuity, u.Entries[old.Sequence-first:]
		}
		u.inherit(old, t, old.Discontinuity-counted)
		if next.guessed = old.guessed; u.Entries[len(u.Entries)-1].SkippedKeys {
			next.edition, next.shared = old.edition, old.shared // whose keys they still are
		}
	}
	next.Entry = u.Entries[len(u.Entries)-1]
	return next
}

func (u *Update) inherit(old *tail, t *track, discontinuities uint64) {
	if old.Map.URL != "" && u.Entries[0].SkippedMap && !slices.Contains(t.Inits, old.Map) {
		t.Inits, t.inits = append(t.Inits, old.Map), append(t.inits, resolve(u.Request, old.Map))
	}
	anothers := func(k manifest.Key) bool {
		return old.edition != u.Edition && (!old.shared || strings.Contains(k.URL, "?") && !u.ignoresQueryOf(k.URL))
	}
	before := &old.Entry
	for i := range u.Entries {
		e := &u.Entries[i]
		e.Discontinuity += discontinuities
		if e.SkippedKeys {
			e.Keys, e.Gap = old.Keys, e.Gap || slices.ContainsFunc(old.Keys, anothers)
		}
		if e.SkippedMap {
			e.Map, e.MapKeys, e.Gap = old.Map, old.MapKeys, e.Gap || slices.ContainsFunc(old.MapKeys, anothers)
		}
		unknown := func(k manifest.Key) bool { return k.URL == "" }
		e.Gap = e.Gap || slices.ContainsFunc(e.Keys, unknown) || slices.ContainsFunc(e.MapKeys, unknown)
		switch {
		case !e.Clock.IsZero(), before.Clock.IsZero(), e.Discontinuity != before.Discontinuity:
		case e.Sequence == before.Sequence:
			e.Clock = before.Clock
		default:
			e.Clock = before.Clock.Add(before.Duration)
		}
		before = e
	}
}

func (u *Update) ignoresQueryOf(address string) bool {
	key := u.Request.KeyOf(address)
	return key != "" && !strings.Contains(string(key), "?")
}

// first returns the number that a playlist begins with, counting what has been left out.
func (u *Update) first() uint64 {
	switch {
	case u.Kept.Count > 0:
		return u.Kept.First
	case u.Skipped.Count > 0, len(u.Entries) == 0:
		return u.Skipped.First
	}
	return u.Entries[0].Sequence
}
