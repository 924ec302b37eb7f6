package slw

const (
	// maxCohortSize bounds the work of removing a piece or ending a cohort.
	maxCohortSize = 64
	// A piece is large if fewer than fewPieces of its size fit. One eviction out of
	// order then matters, so it has a cohort to itself and an exact place in a list.
	fewPieces = 256
	// Beyond either of these limits the oldest cohorts are disbanded.
	maxCohorts = 1 << 15
	maxGhosts  = 1 << 15 // pieces remembered but not held
	// maxBirths is the most new pieces in a tick. More mean that time stands
	// still, and ages with it.
	maxBirths = 1 << 14
	// roomyTable is the number of entries below which maxGhosts does not apply.
	roomyTable = 3 << 16
)

// cohort is pieces of one channel that were first asked for in the same tick,
// so have one age and one rank.
type cohort struct {
	asked      uint64   // bytes requested in this tick
	channel    *channel // nil if the cohort is free
	born, seen tick     // first request; latest request or admission
	members    ref      // chained by entry.prev
	held       ref      // chained by entry.next
	links      [3]link  // by queue
	rank       rank
	size       uint8
	refused    bool // whether a piece of it was declined in this tick
	lost       bool // whether a piece of it has been evicted or declined
	awake      bool // whether it is in cohorts.active
}

// link is a cohort's place in a queue. Zero means none.
type link struct{ prev, next uint32 }

// queue holds the ends of a list of cohorts.
type queue struct{ first, last uint32 }

// The kinds of queue that a cohort can be in.
const (
	byAge = iota
	byRank
	byUse
)

type cohorts struct {
	all    []cohort // all[0] is unused
	spare  []uint32
	active []uint32 // asked for in this tick
	oldest queue
	idlest queue // those that hold a piece, in LRU order; while memory is short, by admission
	ghosts int
	births int // in this tick
	ladder
}

func newCohorts() cohorts { return cohorts{all: make([]cohort, 1)} }

func (cs *cohorts) enqueue(q *queue, kind int, i uint32) {
	cs.all[i].links[kind] = link{prev: q.last}
	if q.last == 0 {
		q.first = i
	} else {
		cs.all[q.last].links[kind].next = i
	}
	q.last = i
}

func (cs *cohorts) dequeue(q *queue, kind int, i uint32) {
	l := cs.all[i].links[kind]
	if l.prev == 0 {
		q.first = l.next
	} else {
		cs.all[l.prev].links[kind].next = l.next
	}
	if l.next == 0 {
		q.last = l.prev
	} else {
		cs.all[l.next].links[kind].prev = l.prev
	}
}

// enrol puts a piece in a cohort. Its age is zero, unless it is large and was
// first asked for before its channel had a window. A held piece must be on no list.
func (s *sliding) enrol(ch *channel, r ref) {
	born := s.now
	if s.large(ch.pieceSize) {
		born = ch.firstAsked(s.entries[r].number, s.now)
		ch.youngest = s.found(ch, born)
	} else if c := &s.all[ch.youngest]; c.channel != ch || c.born != born || c.size == maxCohortSize {
		ch.youngest = s.found(ch, born)
	}
	c, e := &s.all[ch.youngest], &s.entries[r]
	e.home, e.prev, c.members = ch.youngest, c.members, r
	c.size++
	// A piece far behind the edge is an old one asked for again, which says
	// nothing about the channel's rate.
	switch behind := ch.ticksBehind(e.number, s.now); {
	case behind > horizon/2:
		ch.late += float64(e.bytes())
	case behind < minPatience*3/4 && born == s.now:
		ch.born += float64(e.bytes())
		ch.births++
	}
	s.births++
	if e.size > 0 {
		s.hold(r)
	} else {
		s.ghosts++
	}
}

func (s *sliding) large(size int64) bool { return size > s.capacity/fewPieces }

// found starts an empty cohort.
func (s *sliding) found(ch *channel, born tick) uint32 {
	for s.ghosts > maxGhosts && s.count > roomyTable || len(s.all)-len(s.spare) > maxCohorts {
		s.disband(s.oldest.first)
	}
	i := uint32(len(s.all))
	if n := len(s.spare); n > 0 {
		i, s.spare = s.spare[n-1], s.spare[:n-1]
	} else {
		s.all = append(s.all, cohort{})
	}
	s.all[i] = cohort{channel: ch, born: born, seen: s.now, awake: s.all[i].awake}
	s.enqueue(&s.oldest, byAge, i)
	return i
}

// disband ends a cohort. Its held pieces go loose; the rest are forgotten.
func (s *sliding) disband(i uint32) {
	c := &s.all[i]
	list := recent
	if c.channel.live {
		list = stale
	}
	if c.held != 0 {
		s.unfile(i)
		s.dequeue(&s.idlest, byUse, i)
	}
	for r := c.members; r != 0; {
		next := s.entries[r].prev
		if size := s.entries[r].size; size > 0 {
			s.loosen(s.placeIn(list, size, c.seen), r, c.seen)
		} else {
			s.erase(r)
			s.ghosts--
		}
		r = next
	}
	s.dequeue(&s.oldest, byAge, i)
	*c = cohort{awake: c.awake}
	s.spare = append(s.spare, i)
}

func (s *sliding) hold(r ref) {
	e := &s.entries[r]
	c := &s.all[e.home]
	if c.held == 0 {
		s.file(e.home, c.channel.rankAt(s.now-c.born))
		s.enqueue(&s.idlest, byUse, e.home)
		c.seen = s.now
	}
	e.next, c.held = c.held, r
}

func (s *sliding) unhold(r ref) {
	e := &s.entries[r]
	c := &s.all[e.home]
	at := &c.held
	for *at != r {
		at = &s.entries[*at].next
	}
	*at = e.next
	if c.held == 0 {
		s.unfile(e.home)
		s.dequeue(&s.idlest, byUse, e.home)
	}
}

// tally counts a request. If it shows that the cohort's age means nothing now,
// tally disbands the cohort and returns false.
func (s *sliding) tally(e *entry) bool {
	c := &s.all[e.home]
	if c.asked != 0 {
		c.asked += e.bytes()
		return true
	}
	if !c.channel.live || c.channel.reuses(e.number, c.born, s.now) {
		s.disband(e.home)
		return false
	}
	c.asked, c.seen = e.bytes(), s.now
	if !s.short && c.held != 0 {
		s.dequeue(&s.idlest, byUse, e.home)
		s.enqueue(&s.idlest, byUse, e.home)
	}
	if c.lost {
		s.short, s.missed = true, s.now
	}
	if !c.awake {
		c.awake = true
		s.active = append(s.active, e.home)
	}
	return true
}

// collectHeat credits this tick's requests to the ages that they found.
func (s *sliding) collectHeat() {
	for _, i := range s.active {
		c := &s.all[i]
		if ch := c.channel; ch != nil {
			ch.add(s.now-c.born, float64(c.asked))
			ch.requested += float64(c.asked)
		}
		c.asked, c.awake, c.refused = 0, false, false
	}
	s.active, s.births = s.active[:0], 0
}

// abandonAges puts every piece in LRU order, until its channel proves live again.
func (s *sliding) abandonAges() {
	for _, ch := range s.channels {
		ch.demote()
	}
	s.disbandCold()
	s.births = 0
}

// disbandCold ends the cohorts that nobody is expected to ask for again.
func (s *sliding) disbandCold() {
	for i := s.oldest.first; i != 0; {
		c := &s.all[i]
		next := c.links[byAge].next
		if ch := c.channel; !ch.live || s.now-c.born >= horizon || s.now-c.seen > ch.patience() {
			s.disband(i)
		}
		i = next
	}
}
