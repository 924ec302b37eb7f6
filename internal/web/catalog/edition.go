package catalog

import (
	"fmt"
	"hash/maphash"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"slwcache/internal/web/manifest"
	"slwcache/internal/web/origin"
)

const (
	maxEditions = 4096 // of one stream; further viewers are placed anew at each reload
	editionCost = 512
)

// edition is one viewer's playlist of a stream that has adverts for each viewer.
// Editions differ in names and numbers, so each is held only to its own past. They are
// merged by their segments' names: whichever is ahead adds to the stream's snapshot.
type edition struct {
	last   Snapshot // abridged
	listed int      // segments, before that
	tail   *tail
	// The newest segment that it has in common with the stream, by its own number and by the stream's.
	own, merged uint64
	placed      bool
}

// EditionOf tells viewers' requests for one playlist apart, as far as its origin can.
func EditionOf(q *origin.Request) uint64 {
	return maphash.Comparable(seed, [...]string{
		q.URL.Path, origin.Without(q.URL.RawQuery, origin.IsDirective), strings.Join(q.Header["Cookie"], ";"), q.Header.Get("Authorization"),
	})
}

// editionOf is EditionOf, but a playlist that is only for its asker may differ with nothing in the URL to show it.
func editionOf(q *origin.Request, shared bool) uint64 {
	if shared || q.Conn == nil {
		return EditionOf(q)
	}
	type asker struct {
		edition uint64
		address netip.Addr
		player  string
	}
	return maphash.Comparable(seed, asker{EditionOf(q), q.Conn.Viewer, q.UserAgent()})
}

// place matches segments with a snapshot's in order, from an index on. It returns their indexes there, or -1.
func place(segments []Fingerprint, in *Snapshot, from int) []int {
	bySum := map[uint64][]int{}
	for i := from; i < len(in.Segments); i++ {
		bySum[in.Segments[i].Sum] = append(bySum[in.Segments[i].Sum], i)
	}
	places := make([]int, len(segments))
	for i, f := range segments {
		places[i] = -1
		same := bySum[f.Sum]
		if at, _ := slices.BinarySearch(same, from); at < len(same) && !f.datedApart(in.Segments[same[at]]) {
			places[i], from = same[at], same[at]+1
		}
	}
	return places
}

// placeAnew is place for a viewer who is not known. Names may come round again, so it begins as late as it can.
func placeAnew(segments []Fingerprint, in *Snapshot) []int {
	latest := map[uint64]int{}
	for i, f := range in.Segments {
		latest[f.Sum] = i
	}
	from := 0
	if i := slices.IndexFunc(segments, func(f Fingerprint) bool { _, ok := latest[f.Sum]; return ok }); i >= 0 {
		from = latest[segments[i].Sum]
	}
	return place(segments, in, from)
}

func isPlaced(at int) bool { return at >= 0 }

// spliced reports whether a playlist has, or has had, a discontinuity, without which there is no advert.
func (u *Update) spliced(t *track) bool {
	return t.Discontinuity > 0 || u.Breaks > 1 || len(u.Entries) > 0 && u.Entries[len(u.Entries)-1].Discontinuity > 0
}

// joins reports whether a new viewer's playlist is another edition of a stream, rather than its next broadcast.
func (c *Catalog) joins(u *Update, t *track, s *Stream) bool {
	state, last := s.state, &s.state.last
	spliced := u.spliced(t) || s.tail != nil && s.tail.Discontinuity > 0
	if u.DASH || !u.Live || !last.Live || len(t.Segments) == 0 || !state.Personal && (!spliced || u.Edition == state.edition) ||
		u.Arrived.Sub(state.seen) > maxLag*last.Target {
		return false
	}
	places := placeAnew(t.fingerprints, last)
	newest := slices.Max(places)
	for i, r := range t.segments {
		old := c.listings.get(r.hash)
		if places[i] >= 0 || old.kind != Segment || old.stream != s || old.serial < state.Serial || old.aside {
			continue
		}
		if at := last.from(old.sequence); newest < 0 || old.sequence >= last.oldest() && at < len(last.Segments) && last.Segments[at].Sum != t.fingerprints[i].Sum {
			return false // It reuses a name for something else.
		}
	}
	behind, more := len(last.Segments)-1-newest, slices.Contains(places, -1)
	if newest < 0 || more && behind > 0 {
		return true
	}
	// Its names run alongside the stream's, as those of a short broadcast's successor would.
	renumbered := t.fingerprints[slices.Index(places, newest)].Sequence != last.Segments[newest].Sequence
	young := behind > 0 && !renumbered && t.fingerprints[0].Sequence <= 1 && len(places) < mature
	between := slices.Contains(places[slices.IndexFunc(places, isPlaced):slices.Index(places, newest)], -1)
	differs := state.Personal || renumbered || between || t.Discontinuity != last.Discontinuity || places[0] < 0
	return differs && !young && behind <= maxLag && u.Arrived.Sub(state.seen) <= 3*last.Target
}

// enterEdition enters a track as one viewer's edition. It reports false, and changes nothing, if the stream has restarted.
func (c *Catalog) enterEdition(u *Update, t *track, s *Stream) bool {
	now, e := u.snapshotOf(t), s.editions[u.Edition]
	if e == nil || now.oldest() > e.last.newest()+1 { // a new viewer, or one who has paused
		if !c.joins(u, t, s) {
			return false
		}
		e = s.addEdition(u.Edition)
	} else if before := e.watchedUntil(s.state.seen); !before.continuedBy(&now, false, before.oldest()) {
		if now.Segments = u.withSkipped(t, &e.last); !e.last.overtakes(&now) {
			if !lags(u, t, s, &before, &now, e.listed, now.oldest()) {
				return false
			}
			c.fallBack(u, s, e.merged-min(before.newest()-now.newest(), e.merged), u.explains(&before, &now))
		}
		c.listLate(u, t, s)
		u.Entries = nil
		return true
	}
	if u.Skipped.Count > 0 {
		now.Breaks = e.last.Breaks
	}
	broken := now.Breaks != e.last.Breaks || now.Discontinuity != e.last.Discontinuity
	e.tail = u.goOnFrom(e.tail, t)
	if e.tail != nil && e.tail.guessed && (s.tail == nil || !s.tail.plain()) {
		u.Entries = nil // their keys and maps are not known
	}
	c.merge(u, t, s, e, broken && e.placed)
	s.caughtUp()
	e.last, e.listed = now.abridged(now.newest()), len(now.Segments)
	s.NoteUse(netip.Addr{}, now.Arrived)
	return true
}

// watchedUntil returns the last snapshot as if it had just come: the other viewers would have seen a restart since.
func (e *edition) watchedUntil(seen time.Time) Snapshot {
	last := e.last
	last.Arrived = seen
	return last
}

func (s *Stream) addEdition(viewer uint64) *edition {
	state := s.edit()
	if s.editions == nil {
		last := &state.last
		s.editions = map[uint64]*edition{state.edition: {last.abridged(last.newest()), len(last.Segments), s.tail, last.newest(), last.newest(), true}}
		state.Personal, state.grown = true, last.Arrived
	}
	e := &edition{}
	if len(s.editions) < maxEditions {
		s.editions[viewer] = e
	}
	return e
}

func (s *Stream) forgetEditions(now time.Time) {
	maps.DeleteFunc(s.editions, func(_ uint64, e *edition) bool {
		return now.Sub(e.last.Arrived) > max(viewerIdle, maxLag*e.last.Target)
	})
}

// follow finds the stream's numbers, by the edition's, for its segments from the index fresh
// on, and notes what it lacks. The rest are those after the last that the stream has.
func (e *edition) follow(u *Update, all, last *Snapshot) (numbers map[uint64]uint64, fresh int, rest []Fingerprint) {
	numbers = map[uint64]uint64{}
	var places []int
	if e.placed {
		numbers[e.own], fresh = e.merged, all.from(e.own+1)
		places = place(all.Segments[fresh:], last, last.from(e.merged+1))
	} else {
		places = placeAnew(all.Segments, last)
	}
	lacks := func(until int) {
		for at := last.from(e.merged + 1); e.placed && at < until; at++ {
			u.Lacks = append(u.Lacks, last.Segments[at].Sequence)
		}
	}
	rest = all.Segments[fresh:]
	for i, at := range places {
		if at >= 0 {
			lacks(at)
			e.own, e.merged, e.placed, rest = all.Segments[fresh+i].Sequence, last.Segments[at].Sequence, true, all.Segments[fresh+i+1:]
			numbers[e.own] = e.merged
		}
	}
	if len(rest) > 0 {
		lacks(len(last.Segments))
	}
	return numbers, fresh, rest
}

// merge adds an edition's segments to the stream if it is ahead, and lists them all.
func (c *Catalog) merge(u *Update, t *track, s *Stream, e *edition, broken bool) {
	state := s.edit()
	last, all, before := &state.last, Snapshot{Segments: t.fingerprints}, state.last.newest()
	numbers, fresh, rest := e.follow(u, &all, last)

	switch silent := u.Arrived.Sub(state.grown); {
	case len(rest) == 0, e.placed && e.merged == before:
	case silent > 2*last.Target && last.Target > 0: // The viewer who was ahead has left, within its adverts.
		rest = rest[max(len(rest)-int(silent/last.Target), 0):]
		e.own, e.merged, e.placed, u.Spliced = rest[0].Sequence-1, before, true, true
	default:
		rest = nil
	}
	for _, f := range rest {
		e.own, e.merged = f.Sequence, e.merged+f.Sequence-e.own
		numbers[e.own], f.Sequence, state.grown = e.merged, e.merged, u.Arrived
		last.Segments = append(last.Segments, f) // no snapshot reaches beyond the last one's end
	}
	if len(rest) > 0 {
		last.Segments = last.Segments[max(len(last.Segments)-len(all.Segments)-int(min(u.Skipped.Count, maxFormer))-maxLag, 0):]
	}
	last.Sent, last.Arrived, last.Live, state.seen = u.snapshot.Sent, u.Arrived, u.Live, u.Arrived
	u.Ended, u.First = !u.Live, last.oldest()

	for i := range t.inits {
		c.list(&t.inits[i], listing{kind: Init, stream: s}, broken && len(rest) > 0, false)
	}
	// What comes before the first that is merged is only older than the stream's snapshot.
	fresh = max(fresh, slices.IndexFunc(all.Segments, func(f Fingerprint) bool { n, ok := numbers[f.Sequence]; return ok && n <= before }))
	for i, segment := range t.Segments {
		number, merged := numbers[segment.Sequence]
		c.listMerged(&t.segments[i], s, number, merged, i < fresh)
	}
	for i := range t.parts {
		c.listMerged(&t.parts[i], s, 0, false, true)
	}
	u.renumber(numbers)
}

// listMerged lists an edition's URL: under the stream's number if it has one, and else aside.
func (c *Catalog) listMerged(r *ref, s *Stream, number uint64, merged, seen bool) {
	old, last := c.listings.get(r.hash), &s.state.last
	l := listing{kind: Segment, stream: s, sequence: number, aside: !merged, ranged: r.ranged}
	if !merged {
		l.sequence = last.newest()
	}
	ours := r.key != "" && old.kind == Segment && old.stream == s && old.serial >= s.state.Serial &&
		(old.sequence >= last.oldest() || seen && old.sequence+maxLag >= last.oldest())
	switch {
	case !ours:
		c.list(r, l, old.stream == s, false)
	case old.aside && merged: // The viewer who named it first was ahead of the stream.
		l.serial, r.serial = old.serial, old.serial
		c.listings.put(r.hash, l)
	case old.aside, seen, merged && old.sequence == number:
		r.serial = old.serial
	default:
		c.relist(r, l)
	}
}

// renumber keeps the entries that are the stream's, under its numbers.
func (u *Update) renumber(numbers map[uint64]uint64) {
	var entries []manifest.Entry
	for _, e := range u.Entries {
		number, merged := numbers[e.Sequence]
		if !merged {
			continue
		}
		e.Keys = slices.Clone(e.Keys)
		for i, k := range e.Keys {
			if k.IV == "" && k.Format == "" { // it is the origin's number
				e.Keys[i].IV = fmt.Sprintf("0x%032x", e.Sequence)
			}
		}
		e.Sequence = number
		entries = append(entries, e)
	}
	u.Entries = entries
}
