// Package ppspplab is the lab's PPSPP sources, and viewers that verify all that they
// receive. They run alike on sockets in network namespaces and on an in-process
// wire with a virtual clock.
package ppspplab

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"slwcache/internal/lab"
)

const (
	// Wireshark takes these ports for no other protocol.
	secondPort    = 6780 // of the sources and viewers of a second show
	inventoryPort = 6800 // and one more for each channel

	tick = 10 * time.Millisecond
	// tuneIn is how long after its handshake a viewer with no lag first asks.
	tuneIn = 250 * time.Millisecond
	// patience is how long a viewer waits before it asks again.
	patience = 2 * time.Second
	// drain is how long a show that is over waits for one more piece.
	drain = 3*patience + time.Second
)

// Audience is the sources and viewers of a show. It runs once, and its counts
// may be read meanwhile from any goroutine.
type Audience struct {
	duration time.Duration
	hosts    []*host

	mu       sync.Mutex
	channels []lab.Channel
	received uint64
	lastNews time.Duration // when received last grew
}

// NewAudience draws the viewers and makes each source's key.
func NewAudience(show lab.Show) (*Audience, error) {
	if err := show.Check(); err != nil {
		return nil, err
	}
	rng := rand.New(rand.NewPCG(show.Seed, 0))
	lags := show.DrawLags(rng)
	longest := slices.Max(lags)
	a := &Audience{duration: show.Duration}
	next := 0
	for c, viewers := range show.Spread() {
		st, err := newSchedule(show.Stream, rng, show.Duration-longest)
		if err != nil {
			return nil, fmt.Errorf("channel %d: %w", c+1, err)
		}
		origin, src := place(show, lab.SourceAddr(show.IPv6, show.FirstSource+c)), newSource(st, rng.Uint64())
		src.tell = lab.Reporter{Witness: show.Witness, Channel: c}
		a.channels = append(a.channels, lab.Channel{Swarm: hex.EncodeToString([]byte(st.params.SwarmID)), Viewers: viewers})
		a.hosts = append(a.hosts, &host{addr: origin, channel: c, peer: src})
		for range viewers {
			v := newViewer(st, origin, channelID(rng), tuneIn+lags[next])
			v.tell = lab.Reporter{Witness: show.Witness, Channel: c, Viewer: next}
			a.hosts = append(a.hosts, &host{addr: place(show, lab.ViewerAddr(show.IPv6, show.FirstViewer+next)), channel: c, peer: v})
			next++
		}
	}
	return a, nil
}

// channelID draws an id for a handshake, in which 0 would mean "closing".
func channelID(rng *rand.Rand) uint32 { return max(rng.Uint32(), 1) }

// Channels returns each channel's counts, the most popular first.
func (a *Audience) Channels() []lab.Channel {
	a.mu.Lock()
	defer a.mu.Unlock()
	return append([]lab.Channel(nil), a.channels...)
}

// Total returns the counts of all channels together.
func (a *Audience) Total() lab.Counts { return lab.Total(a.Channels()) }

// tick gives every peer its turn, and reports whether the show is over.
func (a *Audience) tick(now time.Duration) (over bool, err error) {
	var counts [lab.MaxChannels]lab.Counts
	for _, h := range a.hosts {
		c, err := h.tick(now)
		if err != nil {
			return false, fmt.Errorf("peer %s: %w", h.addr, err)
		}
		counts[h.channel].Add(c)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for c := range a.channels {
		a.channels[c].Counts = counts[c]
	}
	total := lab.Total(a.channels)
	if total.Received > a.received {
		a.received, a.lastNews = total.Received, now
	}
	if total.Received < total.Expected && now < max(a.duration, a.lastNews)+drain {
		return false, nil
	}
	for c := range a.channels {
		a.channels[c].Missing = counts[c].Expected - counts[c].Received
	}
	return true, nil
}

// sender sends a datagram, and keeps no reference to it.
type sender func(to netip.AddrPort, payload []byte)

// peer is a source or a viewer. It has no socket and no clock of its own.
type peer interface {
	receive(now time.Duration, from netip.AddrPort, payload []byte, send sender)
	tick(now time.Duration, send sender) (lab.Counts, error)
}

// host puts a peer on a network, one call at a time.
type host struct {
	addr    netip.AddrPort
	channel int
	send    sender

	mu   sync.Mutex
	peer peer
}

func (h *host) receive(now time.Duration, from netip.AddrPort, payload []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.peer.receive(now, from, payload, h.send)
}

func (h *host) tick(now time.Duration) (lab.Counts, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.peer.tick(now, h.send)
}

// place moves a second show's peers to their own port.
func place(show lab.Show, addr netip.AddrPort) netip.AddrPort {
	if show.Second {
		return netip.AddrPortFrom(addr.Addr(), secondPort)
	}
	return addr
}
