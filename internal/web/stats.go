package web

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"slwcache/pieces"
	"slwcache/slw"
)

// Counts are in requests, and in bytes of body.
type Counts struct {
	Hits, Coalesced, Misses   uint64
	BytesServed, BytesFetched uint64
	// NeighbourHits are those of the Hits that a neighbour had.
	NeighbourHits, BytesFromNeighbours, BytesToNeighbours uint64
}

func (c *Counts) add(o Counts) {
	c.Hits += o.Hits
	c.Coalesced += o.Coalesced
	c.Misses += o.Misses
	c.BytesServed += o.BytesServed
	c.BytesFetched += o.BytesFetched
	c.NeighbourHits += o.NeighbourHits
	c.BytesFromNeighbours += o.BytesFromNeighbours
	c.BytesToNeighbours += o.BytesToNeighbours
}

func (c Counts) requests() uint64 { return c.Hits + c.Coalesced + c.Misses }

// Stats is a snapshot of a proxy since it started.
type Stats struct {
	Counts            // of segments
	Small      Counts // of manifests and init segments
	MemoryUsed int64
	Restarts   uint64            // times that a stream was emptied, since it may have begun again
	Passed     map[string]uint64 // requests, by reason
	Tokens     []Token           // costliest first
	Channels   []ChannelStats    // busiest first

	OriginFailures    uint64 // of the configured origins; intercepted hosts are not ours to watch
	LastOriginFailure time.Time
}

// ChannelStats describes one rendition.
type ChannelStats struct {
	Counts
	Name       string // text from the network
	DASH, Live bool
	Viewers    int
	Layer      int    // on demand
	Class      string // on demand: A, B or C, or "" if nothing is held
	Window     slw.Window
}

func (p *Proxy) count(q *request, c Counts) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case q.kind != segment:
		p.totals.Small.add(c)
	case q.stream.closed:
		p.totals.add(c)
	default:
		q.stream.counts.add(c)
	}
}

func (p *Proxy) countPassed(reason string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.totals.Passed[reason]++
}

func (p *Proxy) countOriginFailure() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.totals.OriginFailures++
	p.totals.LastOriginFailure = p.cfg.Now()
}

// Stats returns a snapshot.
func (p *Proxy) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.cfg.Now()
	p.sweep(now)
	stats := p.totals
	stats.Passed, stats.Tokens = maps.Clone(stats.Passed), p.tokens.found()
	if stats.MemoryUsed = p.live.Used() + p.onDemand.Used() + p.archive.used; !p.closed {
		stats.MemoryUsed += p.small.MaxCost() - p.small.RemainingCost()
	}
	windows := map[pieces.Channel]slw.Window{}
	for _, w := range p.live.Windows(p.clock(now)) {
		windows[w.Channel] = w
	}
	for _, s := range p.streams {
		if stats.add(s.counts); s.counts.requests()+s.counts.BytesToNeighbours > 0 {
			stats.Channels = append(stats.Channels, p.describe(s, windows[s.channel]))
		}
	}
	slices.SortFunc(stats.Channels, func(a, b ChannelStats) int {
		return cmp.Or(cmp.Compare(b.requests(), a.requests()), cmp.Compare(a.Name, b.Name))
	})
	return stats
}

func (p *Proxy) describe(s *stream, window slw.Window) ChannelStats {
	c := ChannelStats{Counts: s.counts, Name: s.name, DASH: s.dash, Live: s.live, Viewers: len(s.viewers), Window: window}
	if s.live {
		return c
	}
	if top, known := p.onDemand.Class(s.title.id); known {
		c.Layer, c.Class = s.layer, "CBA"[top:top+1]
	}
	for e := range s.entries {
		if e.held != nil {
			c.Window.Pieces++
			c.Window.Used += e.cost
		}
	}
	return c
}
