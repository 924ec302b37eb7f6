package multicast

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"slwcache/internal/tv"
)

const (
	reorderWait  = 100 * time.Millisecond // for a datagram that others have overtaken
	takeoverWait = 500 * time.Millisecond // of silence, before another sender is followed

	maxQueueBytes = 1 << 20
	queueOverhead = 256 // for each datagram, so that small ones are bounded too

	maxAhead     = 3000       // a longer leap of the numbers is a restart, as in RFC 3550
	maxLateTicks = 5 * 90_000 // so is a number that has passed, with a timestamp so far off
	minHole      = 256        // datagrams lost in a row that make a break
)

// stream makes one run of bytes from a group's datagrams. It follows one sender at a time,
// and puts RTP in order. It is told the time.
type stream struct {
	sink   tv.Sink
	out    []byte // for the next Write, which comes when it is full
	err    error  // the sink's
	parser parser

	sender    sender
	next      uint16
	timestamp uint32
	early     queue // by number
	rival     queue // what another sender, or a restarted one, has sent since ours was last heard

	heard   time.Duration  // when our sender was
	foreign time.Duration  // when a datagram last held no media
	ignored netip.AddrPort // a sender that went on beside ours
}

type queue struct {
	list  []queued
	bytes int
}

type queued struct {
	datagram
	at time.Duration
}

func (q *queue) insert(i int, d datagram, now time.Duration) {
	d.payload = bytes.Clone(d.payload)
	q.list = slices.Insert(q.list, i, queued{d, now})
	q.bytes += len(d.payload) + queueOverhead
}

func (q *queue) pop() datagram {
	d := q.list[0].datagram
	q.list[0] = queued{}
	q.list = q.list[1:]
	q.bytes -= len(d.payload) + queueOverhead
	return d
}

func (q *queue) sender() sender {
	if len(q.list) == 0 {
		return sender{}
	}
	return q.list[0].sender
}

func (s *stream) begun() bool { return s.sender.from.IsValid() }

// waiting is the memory that queues take.
func (s *stream) waiting() int { return s.early.bytes + s.rival.bytes }

func (s *stream) take(from netip.AddrPort, data []byte, now time.Duration) {
	d, ok := s.parser.parse(from, data, s.sender, s.rival.sender())
	if !ok {
		s.foreign = now
		return
	}
	if !s.begun() {
		s.sender, s.next = d.sender, d.number
	}
	s.place(d, now)
}

func (s *stream) place(d datagram, now time.Duration) {
	ahead := int16(d.number - s.next)
	switch ours := d.sender == s.sender; {
	case ours && !d.sender.rtp:
		s.hear(now)
		s.write(d.payload)
	case ours && ahead == 0:
		s.hear(now)
		s.pass(d)
		s.release()
	case ours && ahead > 0 && ahead < maxAhead:
		s.hear(now)
		i, held := slices.BinarySearchFunc(s.early.list, ahead, func(q queued, ahead int16) int { return int(int16(q.number-s.next) - ahead) })
		if !held {
			s.early.insert(i, d, now)
		}
		for s.early.bytes > maxQueueBytes {
			s.skip()
		}
	case ours && ahead < 0 && ahead > -maxAhead && s.timestamp-d.timestamp+maxLateTicks < 2*maxLateTicks && !s.restarted(d, now):
		// A duplicate, or too late.
	case len(s.rival.list) == 0 || s.rival.sender() == d.sender:
		if s.rival.insert(len(s.rival.list), d, now); s.rival.bytes > maxQueueBytes {
			s.follow(now)
		}
	}
}

// restarted says whether an old number comes after a silence, from a sender that began anew with the same ones.
func (s *stream) restarted(d datagram, now time.Duration) bool {
	return now-s.heard >= takeoverWait && s.next-d.number > 1
}

func (s *stream) hear(now time.Duration) {
	s.heard = now
	if len(s.rival.list) > 0 {
		if other := s.rival.sender(); other != s.sender {
			s.ignored = other.from
		}
		s.rival = queue{}
	}
}

// expire ends the waits that are over. Call it only when all that has arrived is taken.
func (s *stream) expire(now time.Duration) {
	for slices.ContainsFunc(s.early.list, func(q queued) bool { return now-q.at >= reorderWait }) {
		s.skip()
	}
	// One stray datagram is no stream.
	if len(s.rival.list) > 1 && now-s.heard >= takeoverWait {
		s.follow(now)
	} else if len(s.rival.list) == 1 && now-s.rival.list[0].at >= takeoverWait {
		s.rival = queue{}
	}
}

// follow changes to the rival, from the first datagram that was kept of it.
func (s *stream) follow(now time.Duration) {
	for len(s.early.list) > 0 {
		s.skip()
	}
	s.flush()
	s.sink.Break()
	kept := s.rival.list
	s.rival, s.sender, s.next = queue{}, kept[0].sender, kept[0].number
	for _, q := range kept {
		s.place(q.datagram, now)
	}
}

// skip gives up what is missing before the first early datagram.
func (s *stream) skip() {
	lost := s.early.list[0].number - s.next
	s.sink.Lost(int(lost))
	if lost >= minHole {
		s.flush()
		s.sink.Break()
	}
	s.next += lost
	s.release()
}

func (s *stream) release() {
	for len(s.early.list) > 0 && s.early.list[0].number == s.next {
		s.pass(s.early.pop())
	}
}

func (s *stream) pass(d datagram) {
	s.next, s.timestamp = d.number+1, d.timestamp
	s.write(d.payload)
}

func (s *stream) write(payload []byte) {
	if len(s.out)+len(payload) > cap(s.out) {
		s.flush()
	}
	s.out = append(s.out, payload...)
}

func (s *stream) flush() {
	if len(s.out) > 0 && s.err == nil {
		_, s.err = s.sink.Write(s.out)
	}
	s.out = s.out[:0]
}
