package soak

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/lab"
	"slwcache/internal/lab/hlslab"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/pause"
)

// Each front has so many lanes, and each lane shows one new channel after
// another: 120 channels and 360 viewers in four minutes.
const (
	lanes       = 4
	showLength  = 8 * time.Second
	showViewers = 3
	// laneAddresses is how many addresses a lane's PPSPP viewers go round.
	laneAddresses = 20 * showViewers

	tvBitRate = 1_000_000
	tvShift   = time.Second
)

// churn is the origins, and the viewers of every front.
type churn struct {
	campus *lab.Campus
	log    zerolog.Logger
	web    *hlslab.Server
	tv     *rtsplab.TVOrigin
}

// player shows a lane's channel of that round, and returns when its viewers have left.
type player func(ctx context.Context, lane, round int) (lab.Counts, error)

func newChurn(campus *lab.Campus, log zerolog.Logger) (*churn, error) {
	c := &churn{campus: campus, log: log}
	listener, err := campus.WAN.Listen("tcp", lab.OriginAt(rtspPort))
	if err != nil {
		return nil, err
	}
	c.tv, err = rtsplab.StartTVOrigin(rtsplab.TVConfig{Channels: lanes, BitRate: tvBitRate, KeyInterval: tvShift / 2, Listener: listener})
	if err != nil {
		return nil, err
	}
	if c.web, err = hlslab.StartOn(campus.WAN.Listen, lab.OriginAt(webPort)); err != nil {
		c.tv.Close()
		return nil, err
	}
	return c, nil
}

func (c *churn) close() {
	c.web.Close()
	c.tv.Close()
}

// start begins shows until the given time. finish waits for the last of them.
func (c *churn) start(ctx context.Context, fail func(error), until time.Time) (finish func() []Front) {
	fronts := []Front{{Name: "PPSPP"}, {Name: "HLS"}, {Name: "RTSP"}}
	var mu sync.Mutex
	var playing sync.WaitGroup
	for i, play := range []player{c.playPPSPP, c.playHLS, c.playRTSP} {
		for lane := range lanes {
			playing.Go(func() {
				pause.For(ctx, showLength*time.Duration(lane)/lanes)
				for round := 0; ctx.Err() == nil && time.Now().Before(until); round++ {
					next := time.Now().Add(showLength)
					seen, err := play(ctx, lane, round)
					if err != nil {
						fail(err)
					}
					mu.Lock()
					fronts[i].add(seen)
					mu.Unlock()
					pause.For(ctx, time.Until(next))
				}
			})
		}
	}
	return func() []Front {
		playing.Wait()
		return fronts
	}
}

func (f *Front) add(seen lab.Counts) {
	f.Channels++
	f.Viewers += showViewers
	f.Received += seen.Received
	f.Missing += seen.Missing
	f.Corrupt += seen.Corrupt
}

func show(lane, round int) lab.Show {
	return lab.Show{
		Viewers: showViewers, Channels: 1, Duration: showLength, Seed: uint64(round*lanes + lane),
		FirstSource: lane, FirstViewer: lane*laneAddresses + round*showViewers%laneAddresses,
	}
}

func folder(lane, round int) string { return fmt.Sprintf("/lane%d/round%d", lane, round) }

// playPPSPP's viewers leave without a word, so their flows must expire.
func (c *churn) playPPSPP(ctx context.Context, lane, round int) (lab.Counts, error) {
	a, err := ppspplab.NewAudience(show(lane, round))
	if err != nil {
		return lab.Counts{}, err
	}
	err = a.RunOn(ctx, c.campus)
	return a.Total(), err
}

// playHLS sends half of the lanes to the reverse proxy; the others are intercepted.
func (c *churn) playHLS(ctx context.Context, lane, round int) (lab.Counts, error) {
	a, err := hlslab.NewAudience(show(lane, round))
	if err != nil {
		return lab.Counts{}, err
	}
	c.web.Handle(fmt.Sprintf("/lane%d/*", lane), http.StripPrefix(folder(lane, round), a.Origin()).ServeHTTP) // in place of the last round
	host := [2]string{lab.GatewayAt(proxyPort), lab.OriginAt(webPort)}[lane%2]
	err = a.RunAcross(ctx, []lab.Way{{Base: "http://" + host + folder(lane, round), Dial: c.campus.LAN.Dial}})
	return a.Total(), err
}

// playRTSP's viewers join one after another: live, live again, and shifted.
func (c *churn) playRTSP(ctx context.Context, lane, round int) (total lab.Counts, _ error) {
	ctx, cancel := context.WithTimeout(ctx, showLength+patience)
	defer cancel()
	var seen [showViewers]lab.Counts
	var watching sync.WaitGroup
	for i := range showViewers {
		watching.Go(func() {
			t := rtsplab.Tuning{Base: "rtsp://" + lab.GatewayAt(rtspPort) + folder(lane, round), Dial: c.campus.LAN.Dial, Channel: c.tv.Channels[lane], Near: true}
			if i == showViewers-1 {
				t.Shift = tvShift
			}
			late := time.Duration(i) * 3 * tvShift / 2
			pause.For(ctx, late)
			var err error
			if seen[i], err = watchTV(ctx, t, showLength-late-tvShift, round%2 == 0); err != nil {
				seen[i].Missing = max(seen[i].Missing, 1)
				c.log.Warn().Err(err).Str("channel", folder(lane, round)).Int("viewer", i).Msg("an RTSP viewer came to harm")
			}
		})
	}
	watching.Wait()
	for _, s := range seen {
		total.Add(s)
	}
	return total, nil
}

// watchTV ends with a TEARDOWN if it is polite, and otherwise hangs up.
func watchTV(ctx context.Context, t rtsplab.Tuning, length time.Duration, polite bool) (lab.Counts, error) {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	v, err := rtsplab.Tune(ctx, t)
	if err != nil {
		return lab.Counts{}, err
	}
	end := time.Now().Add(length)
	for err = v.Play(); err == nil && time.Now().Before(end); {
		err = v.Next()
	}
	if polite {
		v.Close()
	}
	return v.Counts(), cmp.Or(v.Fault(), err)
}
