package hls

import (
	"crypto/rand"
	"slices"
	"sort"
	"strconv"
	"strings"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/media/audio"
	"slwcache/internal/tv/tape"
)

const (
	minTarget = 2 * time.Second
	maxTarget = 10 * time.Second // players reload as seldom, and the upstream must not close in between
	// rounding is by how much a segment may exceed the target (RFC 8216, section 4.3.3.1).
	rounding = 490 * time.Millisecond
	// maxDrift is how far dates may stray from arrivals, which come in bursts.
	maxDrift    = 30 * time.Second
	segmentCost = 160 // bytes of an entry in the index, beside its head
)

// segment is one of a playlist's. It never changes once it is in the index.
type segment struct {
	sequence, breaks uint64
	first, last      uint64 // the tape's segments that it lies in
	from, to         int64  // offsets on the tape
	head             []byte
	key              bool
	extension        string

	start, end      time.Duration // positions
	date            time.Duration // the position that players are told
	clock, duration time.Duration // how much plays before it, and in it
}

func (s *segment) cost() int64 { return segmentCost + int64(len(s.head)) }

// index cuts a tape into segments, once for all viewers. It holds none of the tape's bytes.
type index struct {
	tape    *tape.Tape
	account *cache.Account
	epoch   string // in each segment's name, so that no other index has that name
	target  time.Duration

	segments []*segment
	newest   *segment // even if it has gone
	pending  *segment // too short so far
	next     uint64   // the first of the tape's segments that is not wholly cut
	within   *place   // how much of that group is, if any
	broken   bool     // before the next segment
}

func newIndex(t *tape.Tape, account *cache.Account) *index {
	return &index{tape: t, account: account, epoch: strings.ToLower(rand.Text()[:12]), target: minTarget}
}

// update cuts what has come. The target duration may grow to fit only while no player knows it.
func (x *index) update(now time.Duration, unknown bool) {
	groups := groupsOf(x.tape, x.parts(x.next, ^uint64(0)), now)
	for _, g := range groups {
		if unknown && g.complete && groups[len(groups)-1].last().End()-g.last().End() < time.Minute {
			x.target = min(max(x.target, (g.duration+time.Second-rounding/2).Truncate(time.Second)), maxTarget)
		}
	}
	for _, g := range groups {
		if key := g.parts[0]; key.Number != x.next || key.Gap && x.within == nil {
			x.interrupt()
			x.next = key.Number
		}
		if g.complete || !unknown {
			x.cut(g)
		}
	}
}

// parts returns those of the tape's segments from one number to another that are held.
func (x *index) parts(first, last uint64) (parts []*tape.Segment) {
	x.tape.Timeline().Read(func(all []*tape.Segment) {
		all = all[sort.Search(len(all), func(i int) bool { return all[i].Number >= first }):]
		parts = slices.Clone(all[:sort.Search(len(all), func(i int) bool { return all[i].Number > last })])
	})
	return parts
}

func (x *index) held(s *segment) bool { return uint64(len(x.parts(s.first, s.last))) > s.last-s.first }

func (x *index) interrupt() {
	x.flush()
	x.within, x.broken = nil, true
}

// cut takes a complete group, or as much of an open one as is too long to wait for.
func (x *index) cut(g group) {
	key := g.parts[0]
	from, length := g.start(), g.duration
	if x.within != nil {
		from = *x.within
	}
	if !g.complete {
		length = g.last().End() - key.Start
	}
	for length-from.elapsed > x.target+rounding {
		to, ok := g.split(x.tape, from, x.target)
		if !ok {
			break
		}
		x.flush()
		x.add(g, from, to)
		x.flush()
		from, x.within = to, &to
	}
	if !g.complete {
		return
	}
	// Only a stream with no clock, or one that stalled, is still too long here.
	x.add(g, from, place{offset: g.to, elapsed: from.elapsed + min(max(length-from.elapsed, time.Millisecond), x.target+rounding)})
	if x.within != nil {
		x.flush() // so that the next begins with a key frame
	}
	if x.next, x.within = g.last().Number+1, nil; g.broken {
		x.interrupt()
	}
}

// add joins a part of a group to the pending segment, or begins another with it.
func (x *index) add(g group, from, to place) {
	key, duration := g.parts[0], to.elapsed-from.elapsed
	if to.offset <= from.offset {
		return
	}
	if x.pending != nil && x.pending.duration+duration > x.target+rounding/2 {
		x.flush()
	}
	if x.pending == nil {
		x.pending = &segment{
			first: key.Number, from: from.offset, head: from.head, key: from.elapsed == 0,
			start: min(key.Start+from.elapsed, g.last().End()), extension: x.extension(g, from),
		}
	}
	s := x.pending
	s.last, s.to, s.end, s.duration = g.last().Number, to.offset, g.last().End(), s.duration+duration
	if to.offset != g.to {
		s.end = min(s.end, key.Start+to.elapsed)
	}
	if s.duration >= x.target*7/10 {
		x.flush()
	}
}

func (x *index) extension(g group, from place) string {
	if state, _ := x.tape.State(); state.Format != tape.Audio {
		return ".ts"
	}
	if audio.IsAAC(peek(x.tape, from.head, g.parts, from.offset, from.offset+2)) {
		return ".aac"
	}
	return ".mp3"
}

// flush gives the pending segment its numbers.
func (x *index) flush() {
	s, before := x.pending, x.newest
	if s == nil {
		return
	}
	// Numbers that begin with the time do not go back for a player that outlasts a restart.
	s.sequence, s.date = uint64(s.start/time.Second)%(1<<30), s.start
	if before != nil {
		s.sequence, s.breaks, s.clock = before.sequence+1, before.breaks, before.clock+before.duration
		if due := before.date + before.duration; (due-s.start).Abs() < maxDrift && (!x.broken || due > s.start) {
			s.date = due
		}
		if x.broken {
			s.breaks++
		}
	}
	x.segments, x.newest, x.pending, x.broken = append(x.segments, s), s, nil, false
	x.account.Charge(cache.Rewind, s.cost())
}

// prune forgets the segments that have gone, or all of them.
func (x *index) prune(all bool) {
	x.segments = slices.DeleteFunc(x.segments, func(s *segment) bool {
		gone := all || !x.held(s)
		if gone {
			x.account.Charge(cache.Rewind, -s.cost())
		}
		return gone
	})
}

func (x *index) name(s *segment) string {
	return x.epoch + "-" + strconv.FormatUint(s.sequence, 10) + s.extension
}

// named returns nil for a name that is no segment's.
func (x *index) named(name string) *segment {
	number, _, _ := strings.Cut(strings.TrimPrefix(name, x.epoch+"-"), ".")
	sequence, _ := strconv.ParseUint(number, 10, 64) // the whole name is compared
	i := sort.Search(len(x.segments), func(i int) bool { return x.segments[i].sequence >= sequence })
	if i < len(x.segments) && x.name(x.segments[i]) == name {
		return x.segments[i]
	}
	return nil
}

// open returns nil if the segment has gone. The caller must close it.
func (x *index) open(s *segment) *content {
	head := s.head
	if s.extension != ".ts" {
		head = append(audio.Timestamp(s.clock), head...)
	}
	return openContent(x.tape, head, x.parts(s.first, s.last), s.from, s.to)
}
