package web

import (
	"cmp"
	"slices"
	"time"

	"slwcache/internal/front"
	"slwcache/internal/tv/tape"
	"slwcache/internal/web/share"
)

// Stats is a snapshot of a proxy since it started.
type Stats struct {
	share.Totals
	MemoryUsed int64
	Restarts   uint64         // times that a stream was emptied, since it may have begun again
	Channels   []ChannelStats // busiest first

	OriginFailures    uint64 // of the configured origins; intercepted hosts are not ours to watch
	LastOriginFailure time.Time
}

// ChannelStats describes one rendition.
type ChannelStats struct {
	front.Counts
	share.Holding
	Name       string // text from the network
	DASH, Live bool
	Endless    tape.Format // Unknown for HLS and DASH
	Viewers    int
	Layer      int           // on demand
	Reach      time.Duration // how far back it can be shifted
}

// Stats returns a snapshot.
func (p *Proxy) Stats() Stats {
	p.sweep()
	streams, restarts := p.catalog.Streams()
	stats := Stats{Totals: p.counters.Totals(), MemoryUsed: p.account.Used(), Restarts: restarts}
	stats.OriginFailures, stats.LastOriginFailure = p.client.Failures()
	for i, holding := range p.cache.Holdings(streams, p.cfg.Now()) {
		s, state := streams[i].Stream, streams[i].State
		if counts, viewers := s.Usage(); counts.Requests()+counts.BytesToNeighbours > 0 {
			stats.Channels = append(stats.Channels, ChannelStats{counts, holding, s.Name, s.DASH, state.Live, tape.Unknown, viewers, state.Layer, p.recorder.Reach(s, p.cfg.Now())})
		}
	}
	for _, c := range p.cache.Endless().Channels() {
		stats.Channels = append(stats.Channels, ChannelStats{Counts: c.Counts, Name: c.Name, Live: true, Endless: c.Format, Viewers: c.Viewers})
	}
	slices.SortFunc(stats.Channels, func(a, b ChannelStats) int {
		return cmp.Or(cmp.Compare(b.Requests(), a.Requests()), cmp.Compare(a.Name, b.Name))
	})
	return stats
}
