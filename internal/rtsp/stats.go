package rtsp

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"slwcache/internal/front"
	"slwcache/internal/timeline"
	"slwcache/slw"
)

// Stats is a snapshot of a proxy since it started. Its counts are in PLAY requests, and in bytes
// of RTP. A miss started an upstream session, or was refused.
type Stats struct {
	front.Counts
	MemoryUsed int64
	Sessions   int            // of viewers
	Upstream   int            // sessions with the origin
	Refused    uint64         // positions that nobody could play
	Jumps      uint64         // times that a viewer was moved ahead, since its position had gone
	Denied     uint64         // requests from viewers that are not allowed
	Channels   []ChannelStats // most viewers first

	OriginFailures    uint64 // times that the origin, asked about a channel, gave no answer or a server's error
	LastOriginFailure time.Time
}

// ChannelStats describes one channel.
type ChannelStats struct {
	front.Counts
	Name    string // its path: text from the network
	Viewers int
	Windows []timeline.WindowStats // oldest first
	Lags    []slw.Lag              // its viewers by how far they are behind live, least first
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
	stats.Denied = p.cfg.Gate.Refused()
	stats.MemoryUsed = p.account.Used()
	for _, ch := range p.allChannels() {
		stats.Add(ch.counts)
		c := ChannelStats{Counts: ch.counts, Name: ch.name(), Viewers: len(ch.viewers), Lags: ch.lags(p.now())}
		for _, f := range slices.Concat(ch.feeds, ch.passing) {
			if f.connected && f.source == "" {
				stats.Upstream++
			}
			if !f.private {
				c.Windows = append(c.Windows, f.timeline.Windows()...)
			}
		}
		slices.SortFunc(c.Windows, func(a, b timeline.WindowStats) int { return a.From.Compare(b.From) })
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
		if f := v.cursor.feed; f != nil && !f.private {
			shift := max(now-time.Duration(v.position.Load()), 0)
			shifts = append(shifts, shift)
			for shift/width >= maxLagBars {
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
