package share

import (
	"sync"

	"slwcache/internal/front"
)

// Result is how a request was answered.
type Result string

// The results. Scripts rely on them.
const (
	hit       Result = "HIT"
	peerHit   Result = "PEER"
	coalesced Result = "COALESCED"
	miss      Result = "MISS"
	passed    Result = "PASS"
	Shifted   Result = "SHIFT"
	Channel   Result = "TV"
	Denied    Result = "DENIED"
)

// Outcome keeps the first result that it is told of. It is safe for concurrent use, and a nil one keeps nothing.
type Outcome struct {
	once   sync.Once
	result Result
	reason Reason
}

// Note tells of a result, and of the reason for a pass.
func (o *Outcome) Note(result Result, reason Reason) {
	if o != nil {
		o.once.Do(func() { o.result, o.reason = result, reason })
	}
}

// noteCounts tells of the result that a request is counted as, if any.
func (o *Outcome) noteCounts(c front.Counts) {
	switch {
	case c.NeighbourHits > 0:
		o.Note(peerHit, "")
	case c.Hits > 0:
		o.Note(hit, "")
	case c.Coalesced > 0:
		o.Note(coalesced, "")
	case c.Misses > 0:
		o.Note(miss, "")
	}
}

// Final returns what was noted, after which nothing more is.
func (o *Outcome) Final() (Result, Reason) {
	o.Note("", "")
	return o.result, o.reason
}
