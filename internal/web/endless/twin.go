package endless

import (
	"cmp"
	"path"
	"slices"
	"time"
)

// maxTwins is how many other streams one is compared with.
const maxTwins = 4

// findTwin tells of another URL under which the same broadcast is coming, as it does for each login that no setting names.
// It waits first, since either connection may be the one that is behind.
func (s *stream) findTwin() {
	select {
	case <-time.After(minChannelAge):
	case <-s.ctx.Done():
		return
	}
	h := s.hub
	h.mu.Lock()
	opening, others, fetched := s.opening, s.namesakes(), s.counts.BytesFetched
	ready := !s.ended && s.isChannel() && len(opening) == openingBytes
	h.mu.Unlock()
	if !ready {
		return
	}
	sample, _ := sampleOf(opening)
	for _, other := range others {
		if _, found := other.tape.Find(sample, 0); found {
			h.cfg.Repeated(&other.first, &s.first, int64(fetched))
			return
		}
	}
}

// namesakes returns the streams that a setting could make one with this, the likeliest first. It needs the hub's lock.
func (s *stream) namesakes() (others []*stream) {
	for other := range s.hub.open {
		if other.key != s.key && !other.ended && other.began.Compare(s.began) <= 0 && path.Base(other.name) == path.Base(s.name) {
			others = append(others, other)
		}
	}
	unlike := func(other *stream) int {
		if other.name == s.name {
			return 0
		}
		return 1
	}
	slices.SortFunc(others, func(a, b *stream) int { return cmp.Or(unlike(a)-unlike(b), a.began.Compare(b.began)) })
	return others[:min(len(others), maxTwins)]
}
