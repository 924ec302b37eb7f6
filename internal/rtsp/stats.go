package rtsp

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"slwcache/slw"
)

// Counts are in PLAY requests, and in bytes of RTP.
type Counts struct {
	Hits         uint64 // served from a window or a running feed
	Misses       uint64 // started an upstream session, or were refused
	BytesServed  uint64
	BytesFetched uint64 // from the origin

	NeighbourHits       uint64 // the hits that a neighbour had
	BytesFromNeighbours uint64
	BytesToNeighbours   uint64
}

func (c *Counts) add(o Counts) {
	c.Hits += o.Hits
	c.Misses += o.Misses
	c.BytesServed += o.BytesServed
	c.BytesFetched += o.BytesFetched
	c.NeighbourHits += o.NeighbourHits
	c.BytesFromNeighbours += o.BytesFromNeighbours
	c.BytesToNeighbours += o.BytesToNeighbours
}

// Stats is a snapshot of a proxy since it started.
type Stats struct {
	Counts
	MemoryUsed int64
	Sessions   int            // of viewers
	Upstream   int            // sessions with the origin
	Refused    uint64         // positions that nobody could play
	Jumps      uint64         // times that a viewer was moved ahead, since its position had gone
	Channels   []ChannelStats // most viewers first

	OriginFailures    uint64 // times that the origin, asked about a channel, gave no answer or a server's error
	LastOriginFailure time.Time
}

// ChannelStats describes one channel.
type ChannelStats struct {
	Counts
	Name    string // its path: text from the network
	Viewers int
	Windows []WindowStats // oldest first
	Lags    []slw.Lag     // its viewers by how far they are behind live, least first
}

// WindowStats is what is held of one programme.
type WindowStats struct {
	From, To time.Time
	Bytes    int64
	Pieces   int
	State    string
}

// countOriginFailure leaves out the refusals that a viewer's own request brings about.
func (p *Proxy) countOriginFailure(ctx context.Context, err error) {
	status := statusOf(err)
	if ctx.Err() != nil || status != 0 && (status < base.StatusInternalServerError || status > base.StatusGatewayTimeout) {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.totals.OriginFailures++
	p.totals.LastOriginFailure = time.Now()
}

// Stats returns a snapshot.
func (p *Proxy) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	stats := p.totals
	stats.MemoryUsed = p.policy.Used()
	for _, ch := range p.allChannels() {
		stats.add(ch.counts)
		c := ChannelStats{Counts: ch.counts, Name: ch.name(), Viewers: len(ch.viewers), Lags: ch.lags(p.now())}
		for _, f := range slices.Concat(ch.feeds, ch.passing) {
			if f.connected && f.source == "" {
				stats.Upstream++
			}
			for _, w := range f.windows {
				if len(w.chunks) > 0 && !f.private {
					c.Windows = append(c.Windows, w.stats())
				}
			}
		}
		slices.SortFunc(c.Windows, func(a, b WindowStats) int { return a.From.Compare(b.From) })
		stats.Channels = append(stats.Channels, c)
	}
	slices.SortFunc(stats.Channels, func(a, b ChannelStats) int {
		return cmp.Or(cmp.Compare(b.Viewers, a.Viewers), cmp.Compare(a.Name, b.Name))
	})
	return stats
}

// lags has bars of a second, or of twice as much as often as it takes to fit.
func (ch *channel) lags(now time.Duration) (bars []slw.Lag) {
	var shifts []time.Duration
	width := time.Second
	for v := range ch.viewers {
		if f := v.seat.feed; f != nil && !f.private {
			shift := max(now-time.Duration(v.position.Load()), 0)
			for shifts = append(shifts, shift); shift/width >= maxLagBars; {
				width *= 2
			}
		}
	}
	var counts [maxLagBars]int
	for _, shift := range shifts {
		counts[shift/width]++
	}
	for i, n := range counts {
		if from := time.Duration(i) * width; n > 0 {
			bars = append(bars, slw.Lag{From: from, To: from + width, Fraction: float64(n) / float64(len(shifts))})
		}
	}
	return bars
}

func (w *window) stats() WindowStats {
	s := WindowStats{From: timeOf(w.chunks[0].at), To: timeOf(w.chunks[len(w.chunks)-1].end), Pieces: len(w.chunks), State: w.State()}
	for _, c := range w.chunks {
		s.Bytes += c.size
	}
	return s
}
