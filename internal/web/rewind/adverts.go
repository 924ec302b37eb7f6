package rewind

import (
	"hash/maphash"
	"slices"
	"sort"
	"time"

	"slwcache/internal/web/catalog"
	"slwcache/internal/web/manifest"
)

// longestBreak is more than adverts last with no discontinuity between them.
const longestBreak = 5 * time.Minute

// audience says whose playlists have listed a segment, so that no viewer is shown another's advert.
type audience struct {
	address  uint64 // a hash of its URL, less the query
	key      uint64 // a hash of its key, which has the query
	own      bool   // another edition has the same name with another query
	edition  uint64 // that listed it first
	lackedBy uint64 // the last edition that had something else in its place, or 0
	// What lies between two discontinuities is common if a second edition has listed some of it, or it is too long for adverts.
	common   *bool
	unbroken time.Duration
}

func addressOf(r manifest.Ref) uint64 {
	r.URL = withoutQuery(r.URL)
	return maphash.Comparable(seed, r)
}

func newAudience(u *catalog.Update, e manifest.Entry, before *media, broken bool) audience {
	key, _ := u.Listed(e.Ref)
	a := audience{address: addressOf(e.Ref), key: hashOf(key), edition: u.Edition, common: before.common, unbroken: before.unbroken + e.Duration}
	if broken || a.common == nil {
		a.common, a.unbroken = new(bool), e.Duration
	}
	*a.common = *a.common || a.unbroken > longestBreak
	return a
}

// queries is what the editions' queries for one segment have been. If they never agree, they are only tokens.
type queries struct{ agree, differ bool }

// compareQuery notes whether an edition has the same URL for a segment as the one that listed it first.
func (r *recording) compareQuery(u *catalog.Update, e manifest.Entry, m *media) {
	if m.edition == u.Edition || m.address != addressOf(e.Ref) {
		return
	}
	if key, _ := u.Listed(e.Ref); hashOf(key) == m.key {
		r.queries.agree = true
	} else if r.queries.agree {
		m.own, r.queries.differ = true, true
	}
}

// hides reports whether a segment may be another viewer's advert.
func (r *recording) hides(m *media, v *view) bool {
	return (r.personal || r.queries.differ) && m.common != nil && (m.own || m.lackedBy != 0 || !*m.common) && m.edition != catalog.EditionOf(&v.q.Request)
}

// compare notes which of the recorded segments a playlist has, and which it lacks.
func (r *recording) compare(u *catalog.Update) {
	if r.personal = r.personal || u.State.Personal; r.timeline == nil {
		return
	}
	r.timeline.Read(func(all []*segment) {
		find := func(sequence uint64) *media {
			i := sort.Search(len(all), func(i int) bool { return all[i].Media.serial == r.serial && all[i].Media.sequence >= sequence })
			if i == len(all) || all[i].Media.sequence != sequence || all[i].Media.common == nil {
				return &media{audience: audience{common: new(bool)}}
			}
			return all[i].Media
		}
		has := func(sequence uint64) {
			m := find(sequence)
			*m.common = *m.common || m.edition != u.Edition && !m.own
			if m.lackedBy == u.Edition { // it was only behind
				m.lackedBy = 0
			}
		}
		if u.Kept.Count > 0 {
			has(u.Kept.First + u.Kept.Count - 1)
		}
		for _, e := range u.Entries {
			r.compareQuery(u, e, find(e.Sequence))
			has(e.Sequence)
			if u.Spliced && r.follows(e) {
				r.discontinuity = max(e.Discontinuity, 1) - 1
			}
		}
		for _, sequence := range u.Lacks {
			if m := find(sequence); m.edition != u.Edition {
				m.lackedBy = u.Edition
			}
		}
	})
}

// withOurNumbers returns the entries of a viewer's playlist that are recorded. Where viewers
// have adverts of their own, their numbers differ from ours, and only the names tell.
func (r *recording) withOurNumbers(entries []manifest.Entry, all []*segment) (ours []manifest.Entry) {
	if !r.personal {
		return entries
	}
	numbers := map[uint64]uint64{}
	for i := len(all) - 1; i >= 0 && r.listed(all[i]); i-- {
		if _, later := numbers[all[i].Media.address]; !later {
			numbers[all[i].Media.address] = all[i].Media.sequence
		}
	}
	for _, e := range slices.Backward(entries) {
		if n, ok := numbers[addressOf(e.Ref)]; ok && (len(ours) == 0 || n < ours[len(ours)-1].Sequence) {
			e.Sequence = n
			ours = append(ours, e)
		}
	}
	slices.Reverse(ours)
	return ours
}
