package e2e

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/lab/hlslab"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/testenv"
)

// The protocols, as the logs name them.
const (
	hls   = "HLS"
	ppspp = "PPSPP"
	rtsp  = "RTSP"
)

var protocols = []string{hls, ppspp, rtsp}

// maxLag keeps the viewers of an endless show close, so that they fetch a piece within one stretch.
const maxLag = 300 * time.Millisecond

// bill says what the viewers behind some neighbouring nodes watch.
type bill struct {
	nodes []*node
	// The number of Viewers is for each of HLS and PPSPP.
	lab.Show
	tvChannels int
	// shift, if set, gives each RTSP channel a shifted viewer beside the live one, on each node.
	shift time.Duration
}

// show is a bill being played.
type show struct {
	bill
	rig     *rig
	ctx     context.Context
	cancel  context.CancelFunc
	started time.Time
	ledgers map[string]*ledger // of the latest audience of each protocol
	web     *hlslab.Audience
	swarms  map[*ledger]*ppspplab.Audience
	tv      *rtsplab.TVOrigin
	sets    []*tvSet
	playing sync.WaitGroup
}

func (s *show) way(n *node) lab.Way {
	return lab.Way{Base: "http://" + at(lab.GatewayAddr(), httpPort), Dial: n.LAN.Dial}
}

func (r *rig) newShow(b bill) *show {
	s := &show{bill: b, rig: r, started: time.Now(), ledgers: map[string]*ledger{}, swarms: map[*ledger]*ppspplab.Audience{}}
	s.ctx, s.cancel = context.WithCancel(r.Context())
	r.Cleanup(s.playing.Wait)
	return s
}

// play starts a show in every protocol.
func (r *rig) play(b bill) *show {
	r.Helper()
	b.Patience = testenv.Patience
	s := r.newShow(b)
	s.playPPSPP()
	s.playHLS(func(origin http.Handler) http.Handler { return origin })
	s.playTV()
	return s
}

// playEndless has viewers watch until they are stopped, so no verdict depends on the machine's speed.
func (r *rig) playEndless(nodes []*node) *show {
	r.Helper()
	return r.play(bill{nodes: nodes, tvChannels: 1, shift: time.Second, Show: lab.Show{
		Viewers: 2 * len(nodes), Channels: 1, Duration: lab.MaxDuration, LagLength: maxLag, Seed: 1,
	}})
}

// witnessed returns the show with a new ledger for a protocol.
func (s *show) witnessed(protocol string) lab.Show {
	s.ledgers[protocol] = newLedger(protocol, len(s.nodes))
	show := s.Show
	show.Witness = s.ledgers[protocol]
	return show
}

func (s *show) playPPSPP() {
	swarm, err := ppspplab.NewAudience(s.witnessed(ppspp))
	s.rig.check(err)
	s.swarms[s.ledgers[ppspp]] = swarm
	s.run(func(ctx context.Context) error { return swarm.RunOn(ctx, s.rig.district) })
}

// renewPPSPP adds new viewers. A node that has restarted has missed the old ones' handshakes, and only passes them on.
func (s *show) renewPPSPP() {
	s.Second = true
	s.playPPSPP()
}

func (s *show) playHLS(before func(origin http.Handler) http.Handler) {
	var err error
	s.web, err = hlslab.NewAudience(s.witnessed(hls))
	s.rig.check(err)
	s.rig.web.Mount("", before(s.web.Origin()))
	var ways []lab.Way
	for _, n := range s.nodes {
		ways = append(ways, s.way(n))
	}
	s.run(func(ctx context.Context) error { return s.web.RunAcross(ctx, ways) })
}

func (s *show) run(play func(context.Context) error) {
	s.playing.Go(func() {
		if err := play(s.ctx); err != nil && s.ctx.Err() == nil {
			s.rig.Error(err)
		}
	})
}

// awaitFetches waits until, in each protocol, every viewer behind the nodes has
// received a stretch whose pieces were fetched from low to high times each.
func (s *show) awaitFetches(what string, nodes []*node, low, high float64) {
	s.rig.Helper()
	conditions := map[string]func() error{}
	for protocol, l := range s.ledgers {
		count := s.Viewers
		if protocol == rtsp {
			count = len(s.sets)
		}
		var viewers []int
		for v := range count {
			if slices.Contains(nodes, s.nodes[lab.BuildingOf(v, len(s.nodes))]) {
				viewers = append(viewers, v)
			}
		}
		conditions[protocol] = l.nextStretch(viewers, low, high)
	}
	s.rig.await("the show "+what, func() (objections error) {
		for protocol, condition := range conditions {
			if err := condition(); err != nil {
				objections = errors.Join(objections, fmt.Errorf("%s: %w", protocol, err))
			}
		}
		return objections
	})
}

// stop ends an endless show once every PPSPP viewer has as many pieces as there
// are now. No viewer behind the spared nodes may have had an error.
func (s *show) stop(spared []*node) {
	s.rig.Helper()
	for l := range s.swarms {
		sent := l.read().pieces
		s.rig.await("the PPSPP viewers have caught up", func() error {
			for v := range s.Viewers {
				if got := l.read().receipts[v]; got < sent {
					return fmt.Errorf("viewer %d has %d of %d pieces", v, got, sent)
				}
			}
			return nil
		})
	}
	s.cancel()
	s.finish()
	for _, l := range s.ledgers {
		for _, n := range spared {
			if errs := l.errorsIn(n.building); len(errs) > 0 {
				s.rig.Errorf("%s: %d errors on node %d; first: %v", l.protocol, len(errs), n.building, errs[0])
			}
		}
	}
}

// finish waits for the end. Whatever has befallen whichever node, no viewer may
// have had a wrong byte, nor given up on an HLS segment or a PPSPP piece.
func (s *show) finish() {
	s.rig.Helper()
	s.playing.Wait()
	for _, swarm := range s.swarms {
		if c := swarm.Total(); c.Corrupt+c.Missing > 0 {
			s.rig.Errorf("PPSPP viewers counted %+v", c)
		}
	}
	if c := s.web.Total(); c.Corrupt+c.Missing > 0 {
		s.rig.Errorf("HLS players counted %+v", c)
	}
	for _, set := range s.sets {
		if set.counts.Corrupt > 0 {
			s.rig.Errorf("%v counted %+v; first: %v", set, set.counts, set.fault)
		}
	}
}

// supplies returns how many distinct pieces of each protocol two nodes can give
// a viewer, once the show is over and the origins give none.
func (s *show) supplies(first, second *node) (_, _ map[string]uint64) {
	var mu sync.Mutex
	got := map[*node]map[string]uint64{first: {}, second: {}}
	note := func(n *node, protocol string, c lab.Counts, err error) {
		mu.Lock()
		defer mu.Unlock()
		got[n][protocol] = c.Received
		if err != nil || c.Corrupt > 0 {
			s.rig.Errorf("%s: node %d gave %+v: %v", protocol, n.building, c, err)
		}
	}
	var asking sync.WaitGroup
	for _, n := range []*node{first, second} {
		asking.Go(func() { note(n, hls, s.web.Inventory(s.rig.Context(), s.way(n)), nil) })
		asking.Go(func() { note(n, rtsp, s.tvInventory(n), nil) })
	}
	for _, n := range []*node{first, second} { // in turn, since each takes the sources' ports
		c, err := s.swarms[s.ledgers[ppspp]].Inventory(s.rig.Context(), s.rig.district, n.building)
		note(n, ppspp, c, err)
	}
	asking.Wait()
	return got[first], got[second]
}
