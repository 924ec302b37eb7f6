package redirect

import (
	"cmp"
	"slices"
	"time"

	"slwcache/internal/front"
	"slwcache/pieces"
	"slwcache/redirect/internal/flow"
	"slwcache/slw"
)

// Counts are the counters that every front has: Hits, KernelHits, Coalesced,
// Misses and NeighbourHits in pieces, and BytesServed, BytesFetched,
// BytesFromNeighbours and BytesToNeighbours in bytes of content. Its method
// Requests returns how many pieces were asked for.
type Counts = front.Counts

// Stats is a snapshot of an engine since it started.
type Stats struct {
	Counts
	Resent      uint64 // replies repeated for want of an acknowledgement
	Rejected    uint64 // pieces and signatures that were wrong, or replayed
	Unproven    uint64 // pieces that came without enough hashes
	Conflicts   uint64 // times that two signed roots claimed one position
	RingFull    uint64 // datagrams that the kernel could not show the engine
	FetchesFull uint64 // requests that found the table of fetches full
	MemoryUsed  int64
	MemoryLimit int64
	Flows       int
	Passed      map[string]Passed // by reason
	Channels    []ChannelStats    // busiest first
	Interfaces  []Interface       // of a Front, in the order given
}

// Interface is one of a Front's LAN interfaces.
type Interface struct {
	Name  string
	State string // "up", "down", or "missing" while the front is not attached to it
}

// Passed counts what went by uncached for one reason.
type Passed struct {
	Flows     uint64
	Datagrams uint64 // of an uncached flow, only those with requests count
}

// ChannelStats describes one swarm.
type ChannelStats struct {
	Counts
	Swarm   string // its id, in hexadecimal
	Live    bool
	Viewers int
	Flows   int
	Window  slw.Window // in bytes
}

// Stats returns a snapshot.
func (e *Engine) Stats(now time.Duration) Stats {
	e.clock.Advance(now)
	stats := Stats{
		Counts: e.swarms.Closed, Resent: e.sender.Resent, FetchesFull: e.fetches.Overflows,
		Rejected: e.swarms.Rejected, Unproven: e.swarms.Unproven, Conflicts: e.swarms.Conflicts,
		MemoryUsed: e.store.Slots.Used(), MemoryLimit: e.cfg.Memory, Flows: e.flows.Len(), Passed: map[string]Passed{},
	}
	for reason, passed := range e.flows.Passed {
		stats.Passed[reason] = Passed(passed)
	}
	windows := map[pieces.Channel]slw.Window{}
	for _, w := range e.store.Policy.Windows(e.clock.Now) {
		windows[w.Channel] = w
	}
	viewers := map[flow.Route]struct{}{}
	for s := range e.swarms.All() {
		clear(viewers)
		for f := range s.Flows {
			viewers[flow.Route{LAN: f.LAN, Viewer: f.Viewer}] = struct{}{}
		}
		stats.Add(s.Counts)
		stats.Channels = append(stats.Channels, ChannelStats{
			Counts: s.Counts, Swarm: s.Name(), Live: s.Params.Live,
			Viewers: len(viewers), Flows: len(s.Flows), Window: windows[s.Channel],
		})
	}
	slices.SortFunc(stats.Channels, func(a, b ChannelStats) int {
		return cmp.Or(cmp.Compare(b.Requests(), a.Requests()), cmp.Compare(a.Swarm, b.Swarm))
	})
	return stats
}
