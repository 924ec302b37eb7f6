package e2e

import (
	"context"
	"fmt"
	"sync"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/lab"
	"slwcache/internal/lab/hlslab"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/testenv"
)

const (
	siteViewers   = 4 // of each protocol, in each screening
	maxScreenings = 3
	siteLag       = time.Second
	// extraLag leaves a burst that has been offered and not yet asked for, whenever a fault begins.
	extraLag  = 500 * time.Millisecond
	webPort   = 80
	lagLength = 3 * time.Second
)

// site is one gateway that caches PPSPP and intercepts HLS, in a campus of its own.
type site struct {
	*rig
	*lab.Campus
	datapath   string
	gateway    *node
	screenings int
}

// open builds the campus, with no gateway process yet.
func (s *site) open(noise *lab.Noise) {
	s.Helper()
	var err error
	s.Campus, err = lab.NewCampus(lab.CampusConfig{Viewers: (maxScreenings + 1) * siteViewers, Sources: maxScreenings + 1, Noise: noise})
	s.check(err)
	s.Cleanup(func() { s.Close() })
	s.serveWeb(s.WAN, webPort)
}

// newCopy prepares a process with an admin port of its own.
func (s *site) newCopy(datapath string) *node {
	n := &node{
		Campus: s.Campus, rig: s.rig, admin: fmt.Sprintf("127.0.0.1:%d", httpPort+len(s.nodes)),
		flags: []string{"--datapath", datapath, "--intercept-http", "--memory", "32MiB"},
	}
	s.adopt(n)
	return n
}

// begin starts a gateway, and returns a screening that it is caching.
func (s *site) begin(noise *lab.Noise) *screening {
	s.Helper()
	s.open(noise)
	s.gateway = s.newCopy(s.datapath)
	s.gateway.start()
	sc := s.screen()
	sc.awaitCached()
	return sc
}

func (s *site) awaitStatus(what string, holds func(admin.Status) bool) {
	s.Helper()
	s.await(what, func() error {
		status, err := s.gateway.status()
		if err == nil && !holds(status) {
			err = fmt.Errorf("the status is %+v", status)
		}
		return err
	})
}

// screening is a new PPSPP channel and a new HLS channel, with new viewers who
// watch until the test ends. So no check depends on the machine's speed.
type screening struct {
	site    *site
	swarm   *ppspplab.Audience
	web     *hlslab.Audience
	tallies map[string]*tally
}

func (s *site) screen() *screening {
	s.Helper()
	s.screenings++
	// Each stretch is about a second.
	sc := &screening{site: s, tallies: map[string]*tally{ppspp: newTally(48), hls: newTally(2)}}
	show := lab.Show{
		Viewers: siteViewers, Channels: 1, Duration: lab.MaxDuration, LagLength: siteLag, ExtraLag: extraLag, Seed: uint64(s.screenings),
		FirstSource: s.screenings, FirstViewer: s.screenings * siteViewers, Patience: testenv.Patience,
	}
	var err error
	show.Witness = sc.tallies[ppspp]
	sc.swarm, err = ppspplab.NewAudience(show)
	s.check(err)
	show.Witness = sc.tallies[hls]
	sc.web, err = hlslab.NewAudience(show)
	s.check(err)
	folder := fmt.Sprintf("/screening%d", s.screenings)
	s.web.Mount(folder, sc.web.Origin())

	var playing sync.WaitGroup
	for _, play := range []func(context.Context) error{
		func(ctx context.Context) error { return sc.swarm.RunOn(ctx, s.Campus) },
		func(ctx context.Context) error {
			return sc.web.RunAcross(ctx, []lab.Way{{Base: "http://" + lab.OriginAt(webPort) + folder, Dial: s.LAN.Dial}})
		},
	} {
		playing.Go(func() {
			if err := play(s.Context()); s.Context().Err() == nil {
				s.Errorf("a screening has ended: %v", err)
			}
		})
	}
	s.Cleanup(func() {
		playing.Wait()
		sc.wantNoHarm()
	})
	return sc
}

func (sc *screening) wantNoHarm() {
	swarm, web := sc.swarm.Total(), sc.web.Total()
	sc.site.Logf("PPSPP: %d received, %d from the source, %d asked for again, %d duplicates; HLS: %d received, %d from the origin",
		swarm.Received, swarm.OriginSent, swarm.Repeats, swarm.Duplicates, web.Received, web.OriginSent)
	if swarm.Corrupt+web.Corrupt+web.Missing > 0 {
		sc.site.Errorf("viewers came to harm: PPSPP %+v, HLS %+v", swarm, web)
	}
}

// awaitStretch waits until every viewer has every piece from the first to a
// stretch that begins no earlier than now, and whose fetches a piece will do.
func (sc *screening) awaitStretch(what string, low, high float64) {
	sc.site.Helper()
	marks := map[string]uint64{}
	for protocol, t := range sc.tallies {
		marks[protocol] = t.edge()
	}
	for protocol, t := range sc.tallies {
		sc.site.await(protocol+" "+what, func() error { return t.findStretch(marks[protocol], low, high) })
	}
}

// awaitCached waits until nothing is missing, and the uplink carries at most half.
func (sc *screening) awaitCached() {
	sc.site.Helper()
	sc.awaitStretch("is whole and cached", 1, siteViewers/2)
}

// awaitUncached waits until nothing is missing, and the uplink carries everything.
func (sc *screening) awaitUncached() {
	sc.site.Helper()
	sc.awaitStretch("is whole and uncached", siteViewers, 2*siteViewers)
}

// awaitRepeats waits until a PPSPP viewer asks again for something.
func (sc *screening) awaitRepeats() {
	sc.site.Helper()
	before := sc.swarm.Total().Repeats
	sc.site.await("a viewer asks again", func() error {
		if now := sc.swarm.Total(); now.Repeats == before {
			return fmt.Errorf("the viewers have counted %+v", now)
		}
		return nil
	})
}
