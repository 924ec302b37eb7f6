package load

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"

	"slwcache/capture"
	"slwcache/internal/lab"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/ppspp"
	"slwcache/redirect"
)

const (
	transitHosts = 64
	transitFlows = 4096
	transitBatch = 64
)

// traffic is one kind of packet that is none of the gateway's business.
type traffic struct {
	name    string
	tcp     bool
	inbound bool
	payload int  // random bytes, as encryption makes them
	alike   bool // its first bytes could be PPSPP's, so that it is looked up
}

var traffics = []traffic{
	{name: "TCP to the LAN, 1400 bytes", tcp: true, inbound: true, payload: 1400},
	{name: "TCP from the LAN, bare ACKs", tcp: true},
	{name: "UDP to the LAN, 1200 bytes", inbound: true, payload: 1200},
	{name: "UDP from the LAN, 40 bytes", payload: 40},
	{name: "the same, starting like PPSPP", payload: 40, alike: true},
}

// router is a campus that counts the packets which cross it, either way.
type router struct {
	*lab.Campus
	from [2]*generator // the LAN, the WAN
	to   [2]*sink      // the WAN, the LAN
}

func onRouter(fn func(*router) error) (err error) {
	var r router
	if r.Campus, err = newCampus(transitHosts, transitHosts); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	for i, way := range [2][2]*lab.Namespace{{r.LAN, r.WAN}, {r.WAN, r.LAN}} {
		if r.from[i], err = newGenerator(r.Campus, way[0], transitBatch); err != nil {
			return err
		}
		defer r.from[i].close()
		if r.to[i], err = newSink(way[1], nothing); err != nil {
			return err
		}
		defer r.to[i].close()
	}
	return sinking(func() error { return fn(&r) }, r.to[:]...)
}

func (t traffic) way() int {
	if t.inbound {
		return 1
	}
	return 0
}

// frames returns one packet of each flow.
func (t traffic) frames(link capture.Link) [][]byte {
	noise := rand.NewChaCha8([32]byte{})
	frames := make([][]byte, transitFlows)
	for i := range frames {
		d := capture.Datagram{
			Link:    link,
			Src:     netip.AddrPortFrom(lab.ViewerAddr(false, i%transitHosts).Addr(), uint16(32768+i)),
			Dst:     netip.AddrPortFrom(lab.SourceAddr(false, i/transitHosts).Addr(), 443),
			Payload: make([]byte, t.payload),
		}
		_, _ = noise.Read(d.Payload) // never fails
		if t.alike {
			d.Payload[ppspp.ChannelIDSize] = byte(ppspp.Have)
		}
		if t.inbound {
			d.Src, d.Dst = d.Dst, d.Src
		}
		frames[i] = d.AppendFrame(nil)
		if t.tcp {
			frames[i] = measure.TCPFrame(&d, layers.TCP{ACK: true})
		}
	}
	return frames
}

func (r *router) arrived(t traffic) uint64 {
	return r.to[t.way()].replies.Load() + r.to[t.way()].others.Load()
}

// burst times the frames on their way through, and fails unless all arrive.
func (r *router) burst(ctx context.Context, t traffic, frames [][]byte) (cost, error) {
	want := r.arrived(t) + uint64(len(frames))
	return timed(func() error {
		for batch := range slices.Chunk(frames, transitBatch) {
			if err := r.from[t.way()].send(batch); err != nil {
				return err
			}
		}
		return await(ctx, "the packets to cross", shortPause, func() bool { return r.arrived(t) == want })
	})
}

// race sends short bursts through each router by turns, and returns their packets for a second of CPU.
func race(ctx context.Context, routers [2]*router, t traffic, bursts int) (rates [2]float64, err error) {
	frames := t.frames(routers[0].from[t.way()].link) // every campus has the same addresses
	var spent [2]time.Duration
	for n := range 2 * bursts {
		i := (n + 1) / 2 % 2 // 0, 1, 1, 0, ...
		took, err := routers[i].burst(ctx, t, frames)
		if err != nil {
			return rates, fmt.Errorf("%s: %w", t.name, err)
		}
		spent[i] += took.cpu
	}
	for i := range rates {
		rates[i] = float64(bursts*len(frames)) / spent[i].Seconds()
	}
	return rates, nil
}

// Transit measures what the gateway costs the traffic that it only passes. It
// confines the whole process to one core while it runs.
func Transit(ctx context.Context, cfg TransitConfig) (r TransitResult, err error) {
	if err := cfg.Validate(); err != nil {
		return r, err
	}
	bursts := (cfg.Packets + transitFlows - 1) / transitFlows
	attached, bare := make([][]float64, len(traffics)), make([][]float64, len(traffics))
	turn := func(routers [2]*router) error {
		return withGateway(routers[0].Campus, cfg.Plan, kernelPath, func(front *redirect.Front) error {
			for i, t := range traffics {
				rates, err := race(ctx, routers, t, bursts)
				if err != nil {
					return err
				}
				attached[i], bare[i] = append(attached[i], rates[0]), append(bare[i], rates[1])
				r.Packets += uint64(2 * bursts * transitFlows)
			}
			return front.Err()
		})
	}
	err = onRouter(func(a *router) error {
		return onRouter(func(b *router) error {
			return onCores(1, func(cores []int) error {
				r.Core, r.Turns = cores[0], cfg.Turns
				routers := [2]*router{b, a}
				return measure.ByTurns(cfg.Plan, "two routers", []*[2]*router{&routers}, func(routers *[2]*router) error {
					slices.Reverse(routers[:]) // in case one router is the faster
					return turn(*routers)
				})
			})
		})
	})
	if err != nil {
		return TransitResult{}, err
	}
	for i, t := range traffics {
		r.Results = append(r.Results, Passage{
			Traffic: t.name, Attached: measure.SpreadOf(attached[i]), Bare: measure.SpreadOf(bare[i]), Ratio: measure.RatioOf(attached[i], bare[i]),
		})
	}
	return r, nil
}
