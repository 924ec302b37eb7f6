package record

import (
	"bytes"
	"cmp"
	"slices"
	"sync"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/timeline"
)

type (
	// Timeline is what one feed has recorded.
	Timeline = timeline.Timeline[*Media]
	// Segment has all tracks from one key frame to the next, or a part of that.
	Segment = timeline.Segment[*Media]
)

// Media is a segment's packets. They lie in its body once it is closed, and on
// the heap while it is pinned: one copy for all readers, charged as in transit.
type Media struct {
	Stamp   time.Duration   // the first timestamp, as a time since 1970
	Skews   []time.Duration // what each track's timestamps need added to be in step
	Relayed bool            // it came from a peer
	account *cache.Account

	mu      sync.RWMutex
	packets Packets
	pins    int
	marks   []mark
	closed  bool
}

// Pin brings a segment's packets to the heap until Unpin, and fails if they have been evicted.
func Pin(s *Segment) bool {
	m := s.Media
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.pins == 0 {
		body := s.Body()
		if body == nil {
			return false
		}
		defer body.Release()
		packets := make(Packets, body.Len())
		if _, err := body.ReadAt(packets, 0); err != nil {
			return false
		}
		m.set(packets)
	}
	m.pins++
	return true
}

// Unpin undoes a Pin that worked. What View has returned stays valid.
func Unpin(s *Segment) {
	m := s.Media
	m.mu.Lock()
	defer m.mu.Unlock()
	m.pins--
	if m.pins == 0 {
		m.set(nil)
	}
}

// View returns a pinned segment's packets so far, and whether that is all of them.
func (m *Media) View() (Packets, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.packets, m.closed
}

// set goes ahead even if the budget has no room: that has then evicted the past, so readers gather at the live end.
func (m *Media) set(packets Packets) {
	m.account.Buffer(int64(cap(packets) - cap(m.packets)))
	m.packets = packets
}

func (m *Media) add(packets Packets, marks []mark) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.set(append(m.packets, packets...))
	m.marks = append(m.marks, marks...)
}

func (m *Media) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
}

// FindPayload returns the position nearest to one given, and within a distance of it,
// at which a timeline has a payload, and the key frame before that, or nil.
func FindPayload(t *Timeline, payload []byte, near, within time.Duration) (key *Segment, at time.Duration) {
	distance := func(s *Segment) time.Duration { return max(s.Start-near, near-s.End(), 0) }
	segments := t.Between(near-within, near+within)
	slices.SortStableFunc(segments, func(a, b *Segment) int { return cmp.Compare(distance(a), distance(b)) })
	for _, s := range segments {
		if distance(s) > (at-near).Abs() || !Pin(s) {
			continue
		}
		packets, _ := s.Media.View()
		for _, p := range packets.All() {
			if (p.At()-near).Abs() < (at-near).Abs() && bytes.Equal(p.Payload(), payload) {
				key, at = t.KeyBefore(s.Start), p.At()
			}
		}
		Unpin(s)
	}
	return key, at
}
