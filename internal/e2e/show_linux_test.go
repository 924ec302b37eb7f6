package e2e

import (
	"context"
	"net/http"
	"sync"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/lab/hlslab"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/lab/rtsplab"
)

// The protocols, as the logs name them.
const (
	hls   = "HLS"
	ppspp = "PPSPP"
	rtsp  = "RTSP"
)

var protocols = []string{hls, ppspp, rtsp}

// bill says what the viewers behind some neighbouring nodes watch.
type bill struct {
	nodes []*node
	// The number of Viewers is for each of HLS and PPSPP. Second tells two shows apart.
	lab.Show
	tv []*rtsplab.TVChannel
	// shift, if set, gives each RTSP channel a shifted viewer beside the live one, on each node.
	shift time.Duration
}

// show is a bill being played.
type show struct {
	bill
	rig     *rig
	started time.Time
	ledgers map[string]*ledger
	web     *hlslab.Audience
	swarm   *ppspplab.Audience
	sets    []*tvSet
	playing sync.WaitGroup
}

func (s *show) folder() string {
	if s.Second {
		return "/second"
	}
	return "/first"
}

func (s *show) way(n *node) lab.Way {
	return lab.Way{Base: "http://" + at(lab.GatewayAddr(), httpPort) + s.folder(), Dial: n.LAN.Dial}
}

// play starts a show. The RTSP origin has its own ledger, since it outlives shows.
func (r *rig) play(b bill, tv *ledger) *show {
	r.Helper()
	s := &show{bill: b, rig: r, started: time.Now(), ledgers: map[string]*ledger{hls: newLedger(len(b.nodes)), rtsp: tv}}
	r.Cleanup(s.playing.Wait)
	s.playPPSPP()
	s.playHLS()
	ctx, cancel := context.WithTimeout(r.Context(), b.Duration)
	r.Cleanup(cancel)
	for _, channel := range b.tv {
		for _, n := range b.nodes {
			s.switchOn(ctx, n, channel, 0)
			if b.shift > 0 {
				s.switchOn(ctx, n, channel, b.shift)
			}
		}
	}
	return s
}

func (s *show) playPPSPP() {
	show := s.Show
	s.ledgers[ppspp] = newLedger(len(s.nodes))
	show.Witness, show.FirstViewer = s.ledgers[ppspp], s.nodes[0].building
	var err error
	s.swarm, err = ppspplab.NewAudience(show)
	s.rig.check(err)
	s.run(func(ctx context.Context) error { return s.swarm.RunOn(ctx, s.rig.district) })
}

func (s *show) playHLS() {
	show := s.Show
	show.Witness = s.ledgers[hls]
	var err error
	s.web, err = hlslab.NewAudience(show)
	s.rig.check(err)
	s.rig.web.Handle(s.folder()+"/", http.StripPrefix(s.folder(), s.web.Origin()))
	var ways []lab.Way
	for _, n := range s.nodes {
		ways = append(ways, s.way(n))
	}
	s.run(func(ctx context.Context) error { return s.web.RunAcross(ctx, ways) })
}

func (s *show) run(play func(context.Context) error) {
	ctx := s.rig.Context()
	s.playing.Go(func() {
		if err := play(ctx); err != nil && ctx.Err() == nil {
			s.rig.Error(err)
		}
	})
}

// finish waits for the end. Whatever has befallen whichever node, no viewer may
// have had a wrong byte, and every PPSPP viewer has had every piece.
func (s *show) finish() {
	s.rig.Helper()
	s.playing.Wait()
	if c := s.swarm.Total(); c.Received != c.Expected || c.Corrupt > 0 {
		s.rig.Errorf("PPSPP viewers counted %+v", c)
	}
	if s.web != nil && s.web.Total().Corrupt > 0 {
		s.rig.Errorf("HLS players counted %+v", s.web.Total())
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
		if got[n][protocol] = c.Received; err != nil || c.Corrupt > 0 {
			s.rig.Errorf("%s: node %d gave %+v: %v", protocol, n.building, c, err)
		}
	}
	var asking sync.WaitGroup
	for _, n := range []*node{first, second} {
		asking.Go(func() { note(n, hls, s.web.Recall(s.rig.Context(), s.way(n)), nil) })
		asking.Go(func() { note(n, rtsp, s.recallTV(n), nil) })
	}
	for _, n := range []*node{first, second} { // in turn, since each takes the sources' ports
		c, err := s.swarm.Recall(s.rig.Context(), s.rig.district, n.building)
		note(n, ppspp, c, err)
	}
	asking.Wait()
	return got[first], got[second]
}
