package timeline

import (
	"container/list"
	"sync/atomic"
	"time"

	"slwcache/internal/cache"
)

// segmentOverhead is what a segment costs beside its body.
const segmentOverhead = 384

// Segment is a stretch of a timeline. M is what its front knows of it.
type Segment[M any] struct {
	Number uint64 // one more than the last one's
	Start  time.Duration
	Key    bool // play can begin here
	Gap    bool // it does not follow the last one seamlessly
	Media  M
	// MediaCost is the memory that Media takes beyond a few fields. Set it before Close.
	MediaCost int64

	end atomic.Int64
	slot
}

// End is where the segment ends. While it is open, that is its start or where Extend put it.
func (s *Segment[M]) End() time.Duration { return time.Duration(s.end.Load()) }

// Extend says how far an open segment has got.
func (s *Segment[M]) Extend(end time.Duration) { s.end.Store(int64(end)) }

// slot is a segment's place in memory. The pool's lock guards it.
type slot struct {
	channel  *Channel
	window   *window
	index    int  // among all that its window has had
	held     bool // it is closed, and not yet evicted
	body     *cache.Body
	cost     int64 // of the body
	overhead int64 // of the rest
	live     bool  // the body is held as a live window's too
	replica  *list.Element
}

// Body returns the segment's bytes, or nil if they are not held. The caller must Release them.
func (s *slot) Body() *cache.Body {
	s.channel.pool.mu.Lock()
	defer s.channel.pool.mu.Unlock()
	if s.body != nil {
		s.body.Retain()
	}
	return s.body
}

// State reports whether the segment is closed and still in its timeline, and whether its bytes are held.
func (s *slot) State() (listed, filled bool) {
	s.channel.pool.mu.Lock()
	defer s.channel.pool.mu.Unlock()
	return s.held, s.body != nil
}

// Fill gives a closed segment its bytes, or with nil takes them away, and reports whether it has them.
// A replica is one that a peer holds too: its bytes go first, and its place stays.
func (s *slot) Fill(body *cache.Body, replica bool) bool {
	p := s.channel.pool
	defer p.account.Trim()
	p.mu.Lock()
	defer p.mu.Unlock()
	if s.held {
		s.setBody(body, replica)
	}
	return s.body != nil
}

func (s *slot) setBody(body *cache.Body, replica bool) {
	before := s.cost
	s.dropBody()
	if s.hold(body) && replica {
		s.replica = s.channel.pool.replicas.PushBack(s)
	}
	s.window.Grow(s.index-s.window.evicted, s.cost-before)
}

// hold keeps a body, which may be nil. A private timeline's bodies stay in transit.
func (s *slot) hold(body *cache.Body) bool {
	switch {
	case body == nil:
		return false
	case s.window.private:
		body.Retain()
	case !body.Hold(cache.Rewind):
		return false
	}
	s.body, s.cost = body, body.Cost()
	return true
}

func (s *slot) dropBody() {
	if s.replica != nil {
		s.channel.pool.replicas.Remove(s.replica)
	}
	s.leaveTail()
	switch {
	case s.body == nil:
	case s.window.private:
		s.body.Release()
	default:
		s.body.Drop(cache.Rewind)
	}
	s.body, s.cost, s.replica = nil, 0, nil
}

func (s *slot) leaveTail() {
	if s.live {
		s.body.Drop(cache.Live)
		s.live = false
	}
}
