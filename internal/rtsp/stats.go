package rtsp

import (
	"cmp"
	"fmt"
	"slices"
	"time"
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
}

// ChannelStats describes one channel.
type ChannelStats struct {
	Counts
	Name    string // its path: text from the network
	Viewers int
	Windows []WindowStats // oldest first
}

// WindowStats is what is held of one programme.
type WindowStats struct {
	From, To time.Time
	Bytes    int64
	Pieces   int
	State    string
}

// Stats returns a snapshot.
func (p *Proxy) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	stats := p.totals
	stats.MemoryUsed = p.policy.Used()
	for _, ch := range p.allChannels() {
		stats.add(ch.counts)
		c := ChannelStats{Counts: ch.counts, Name: ch.path, Viewers: ch.viewers}
		if ch.query != "" {
			c.Name += fmt.Sprintf("?… (%d)", ch.id) // the query may hold a token
		}
		for _, f := range ch.feeds {
			if f.connected && f.source == "" {
				stats.Upstream++
			}
			for _, w := range f.windows {
				if len(w.chunks) > 0 {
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

func (w *window) stats() WindowStats {
	s := WindowStats{From: timeOf(w.chunks[0].at), To: timeOf(w.chunks[len(w.chunks)-1].end), Pieces: len(w.chunks), State: w.State()}
	for _, c := range w.chunks {
		s.Bytes += c.size
	}
	return s
}
