package slw

import (
	"time"

	"slwcache/pieces"
)

// loose marks an entry.home whose piece is on a list, not in a cohort.
const loose = 1 << 31

// sliding is both "slw" and "slw-fit". The pieces of a live channel form
// cohorts, by when they were first asked for. A request only adds to its
// cohort's count. Each tick turns the counts into heat by age, and each second
// turns the heat into windows and ranks. All other pieces are loose: they share
// one LRU list.
type sliding struct {
	ledger
	clock
	cohorts
	roster
	windowed bool // whether a piece in its window outranks all that are not

	// Ranks are estimates, so they are used only while memory is short: from a
	// request for a piece that was given up until a horizon has passed without
	// one. Otherwise all pieces go in LRU order, which is then losing nothing.
	short  bool
	missed tick // the last such request

	looseUsed, looseShare int64
	planned               tick
	calls                 int // slow requests since the last plan; they pay for the next
}

func newSliding(cfg Config, windowed bool) *sliding {
	return &sliding{
		ledger: newLedger(cfg), cohorts: newCohorts(), roster: newRoster(cfg),
		windowed: windowed, looseShare: cfg.Capacity,
	}
}

func (s *sliding) Request(now time.Duration, id pieces.ID) bool {
	r := s.guess(id)
	e := &s.entries[r]
	if e.number == id.Number && e.channel == id.Channel && uint(e.home) < uint(len(s.all)) && s.within(now) {
		if c := &s.all[e.home]; c.asked != 0 {
			c.asked += e.bytes()
			return e.size > 0
		}
	}
	return s.requestSlowly(now, id, r)
}

// requestSlowly serves every request but the common one: to a cohort that has
// been asked for in this tick, found at the first guess.
func (s *sliding) requestSlowly(now time.Duration, id pieces.ID, r ref) bool {
	r = s.settle(now, id, r)
	s.calls++
	s.requests++
	if e := &s.entries[r]; r != 0 && e.home < loose {
		if s.tally(e) {
			return e.size > 0
		}
		r = s.find(id)
	}
	ch := s.channel(id.Channel, s.now)
	size := ch.pieceSize
	if r != 0 {
		size = s.entries[r].size
	}
	ch.requested += float64(size)
	if !ch.static {
		ch.follow(id.Number, s.now)
	}
	switch {
	case ch.live && r == 0:
		s.enrol(ch, s.insert(id, -size))
	case ch.live:
		s.unlink(r)
		s.looseUsed -= size
		s.enrol(ch, r)
	case r != 0:
		s.unlink(r)
		s.push(recent, r)
		s.entries[r].home = loose | s.now
	}
	return r != 0
}

func (s *sliding) Admit(now time.Duration, id pieces.ID, size int64) bool {
	r := s.guess(id)
	if e := &s.entries[r]; e.size < 0 && e.size == -size && e.id() == id && s.all[e.home].refused && !s.fits(size) && s.within(now) {
		return false
	}
	return s.admitSlowly(now, id, r, size)
}

func (s *sliding) admitSlowly(now time.Duration, id pieces.ID, r ref, size int64) bool {
	r = s.settle(now, id, r)
	if s.entries[r].size > 0 {
		if s.entries[r].size == size {
			return true
		}
		s.expel(r)
		r = s.find(id)
	}
	if !s.acceptable(size) {
		return false
	}
	if r == 0 {
		ch := s.channel(id.Channel, s.now)
		ch.pieceSize = size
		if ch.gaps && !ch.static && id.Number > ch.number {
			ch.follow(id.Number, s.now) // a peer may send a piece unasked
		}
		if !ch.live {
			if ch.number-id.Number >= maxArrivals && !s.fits(size) {
				s.short, s.missed = true, s.now // a file's piece, which may have been held before
			}
			s.makeRoom(size)
			s.used += size
			s.loosen(recent, s.insert(id, size), s.now)
			return true
		}
		r = s.insert(id, -size)
		s.enrol(ch, r)
	}
	return s.admitRemembered(r, size)
}

func (s *sliding) admitRemembered(r ref, size int64) bool {
	e := &s.entries[r]
	c := &s.all[e.home]
	if e.size == -size && c.refused && !s.fits(size) {
		return false // as Admit does at once, when its first guess is right
	}
	if e.size != -size { // its size was a guess
		c.channel.resize(-e.size, size)
		e.size = -size
	}
	if !s.fits(size) {
		victim, lowest := s.victim()
		if lowest != 0 && c.channel.entryRank(s.now-c.born) <= lowest {
			c.refused, c.lost = c.awake, true
			return false
		}
		s.expel(victim)
		s.makeRoom(size)
	}
	e.size = size
	s.used += size
	s.ghosts--
	s.hold(r)
	return true
}

func (s *sliding) makeRoom(size int64) {
	for !s.fits(size) {
		victim, _ := s.victim()
		s.expel(victim)
	}
}

func (s *sliding) SetCapacity(now time.Duration, capacity int64) {
	s.capacity = max(capacity, 0)
	for s.used > s.capacity {
		victim, _ := s.next(now)
		s.expel(victim)
	}
}

// loosen puts a held piece on a list, after its root or another entry.
func (s *sliding) loosen(after, r ref, lastUse tick) {
	s.push(after, r)
	s.entries[r].home = loose | lastUse
	s.looseUsed += s.entries[r].size
}

// placeIn returns the entry of a list that a piece should follow: the root, or
// for a large piece the one that keeps the list in order of last use.
func (s *sliding) placeIn(list ref, size int64, lastUse tick) ref {
	after := list
	for n := 0; n < fewPieces && s.large(size); n++ {
		next := s.entries[after].next
		if next == list || s.idle(s.entries[next].home) >= s.idle(lastUse) {
			break
		}
		after = next
	}
	return after
}

func (s *sliding) expel(r ref) {
	id := s.entries[r].id()
	if home := s.entries[r].home; home < loose {
		s.all[home].lost = true
	}
	s.release(r)
	s.evict(id)
}

// release gives up a held piece. One in a cohort stays there, remembered.
func (s *sliding) release(r ref) {
	e := &s.entries[r]
	if e.home >= loose {
		s.looseUsed -= e.size
		s.discard(r)
		return
	}
	s.unhold(r)
	s.used -= e.size
	e.size = -e.size
	s.ghosts++
}

func (s *sliding) Remove(id pieces.ID) {
	if r := s.find(id); s.entries[r].size > 0 {
		s.release(r)
	}
}

func (s *sliding) Drop(id pieces.Channel) {
	s.eachHeld(id, s.expel)
	ch := s.byID[id]
	if ch == nil {
		return
	}
	for i := range s.all {
		if s.all[i].channel == ch {
			s.disband(uint32(i))
		}
	}
	s.forget(func(other *channel) bool { return other == ch })
}

func (s *sliding) Windows(now time.Duration) []Window {
	ahead := s.clock // a copy: looking must not move the clock
	present := s.now + ahead.elapsed(now)
	windows := make(map[pieces.Channel]Window, len(s.channels))
	for _, ch := range s.channels {
		w := Window{Channel: ch.id}
		if ch.live && !ch.stopped(present) {
			w.Sliding, w.Share, w.Omega = true, whole(ch.share), whole(ch.omega)
			w.Head, w.Tail, w.Lags = duration(ch.head), duration(ch.tail), ch.lags()
			if ch.born > 0 && ch.span > 0 {
				w.Rate, w.Audience = ch.rate()*float64(second), 1+ch.total()/ch.born
			}
		}
		windows[ch.id] = w
	}
	return s.census(windows)
}

// settle brings the clock up to date, and turns a guess into the piece's entry.
func (s *sliding) settle(now time.Duration, id pieces.ID, guess ref) ref {
	switch {
	case !s.within(now):
		s.advance(now)
	case s.births <= maxBirths && !s.wrong(guess, id):
		return guess
	}
	if s.births > maxBirths {
		s.abandonAges()
	}
	return s.find(id)
}

// advance moves to the tick of the given time.
func (s *sliding) advance(now time.Duration) {
	ticks := s.elapsed(s.sharpen(now))
	if ticks == 0 {
		return
	}
	s.collectHeat()
	s.now += ticks
	s.ranked = false
	if s.now-s.planned >= second && (s.calls >= len(s.channels) || s.now-s.planned >= horizon) {
		s.plan()
	}
}
