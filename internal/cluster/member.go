package cluster

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"
)

const (
	distanceSamples = 8
	distanceUnit    = time.Millisecond // nodes nearer than this are equally near
	unknownDistance = ProbeInterval    // farther than any round trip that a probe can measure
)

var processStart = time.Now()

// deadline is a moment on the monotonic clock, safe for concurrent use.
type deadline struct{ at atomic.Int64 }

func (d *deadline) set(after time.Duration) { d.at.Store(int64(time.Since(processStart) + after)) }
func (d *deadline) clear()                  { d.at.Store(0) }

func (d *deadline) pending() bool {
	at := d.at.Load()
	return at != 0 && int64(time.Since(processStart)) < at
}

// peer is one life of another member.
type peer struct {
	meta
	node     memberlist.Node // its name and address only
	conns    *connSet
	avoided  deadline
	disowned [frontCount]deadline
	windows  [frontCount]atomic.Pointer[windows]

	// The cluster's lock guards the rest.
	gauge   gauge
	pinged  bool
	leaving bool     // it has said farewell
	twin    string   // another address at which its name was seen
	owed    frontSet // our windows that it should be sent
	sending bool
}

func (p *peer) name() string { return p.node.Name }

func (p *peer) announced(front int) windows {
	if w := p.windows[front].Load(); w != nil {
		return *w
	}
	return windows{}
}

// gauge turns round trips into a steady distance. Queues only ever add delay, so
// it follows the least of the latest samples, and only when that has moved far.
type gauge struct {
	distance time.Duration
	fixed    bool
	samples  []time.Duration
}

// add says whether the distance changed.
func (g *gauge) add(rtt time.Duration) bool {
	if g.fixed {
		return false
	}
	if len(g.samples) == distanceSamples {
		g.samples = slices.Delete(g.samples, 0, 1)
	}
	g.samples = append(g.samples, rtt)
	old, shortest := g.distance, max(slices.Min(g.samples), distanceUnit)
	if len(g.samples) == 1 || (shortest-old).Abs() >= max(distanceUnit*3/4, old/4) {
		g.distance = shortest.Round(distanceUnit)
	}
	return g.distance != old
}
