package e2e

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/pause"
)

const (
	tvBitRate      = 600_000
	keyInterval    = 200 * time.Millisecond
	retuneInterval = 250 * time.Millisecond
	// silence is how long an inventory's viewer waits before it takes a window to have ended.
	silence = 1500 * time.Millisecond
)

// playTV starts the RTSP origin, which plays live and keeps no past, and its viewers.
func (s *show) playTV() {
	s.rig.Helper()
	listener, err := s.rig.district.WAN.Listen("tcp", origin(rtspPort))
	s.rig.check(err)
	s.tv, err = rtsplab.StartTVOrigin(rtsplab.TVConfig{
		Channels: s.tvChannels, BitRate: tvBitRate, KeyInterval: keyInterval, Seed: 1, Listener: listener, Witness: s.witnessed(rtsp).Witness,
	})
	s.rig.check(err)
	s.rig.Cleanup(s.tv.Close)
	ctx, cancel := context.WithTimeout(s.ctx, s.Duration)
	s.rig.Cleanup(cancel)
	for _, channel := range s.tv.Channels {
		for _, shift := range slices.Compact([]time.Duration{0, s.shift}) {
			for _, n := range s.nodes {
				s.switchOn(ctx, n, channel, shift)
			}
		}
	}
}

func (n *node) tuning(channel *rtsplab.TVChannel, shift time.Duration) rtsplab.Tuning {
	return rtsplab.Tuning{Base: "rtsp://" + at(lab.GatewayAddr(), rtspPort), Dial: n.LAN.Dial, Channel: channel, Shift: shift}
}

// tvSet is an RTSP viewer. After an error, which goes in the ledger, it tunes in live again.
type tvSet struct {
	rtsplab.Tuning
	number   int // among the show's
	building int
	ledger   *ledger
	counts   lab.Counts
	fault    error
}

func (v *tvSet) String() string {
	return fmt.Sprintf("the RTSP viewer of %s, %v behind, on node %d", v.Channel.Path, v.Shift, v.building)
}

func (s *show) switchOn(ctx context.Context, n *node, channel *rtsplab.TVChannel, shift time.Duration) {
	v := &tvSet{Tuning: n.tuning(channel, shift), number: len(s.sets), building: n.building, ledger: s.ledgers[rtsp]}
	s.sets = append(s.sets, v)
	s.playing.Go(func() {
		// There is a past to play once the live viewer beside this one has seen it.
		for live := v.number - len(s.nodes); float64(v.ledger.read().receipts[live]) < channel.PacketsIn(shift*3/2); {
			if !pause.For(ctx, retuneInterval) {
				return
			}
		}
		for tuning := v.Tuning; ; tuning.Shift = 0 {
			err := v.watch(ctx, tuning)
			if ctx.Err() != nil {
				return
			}
			v.ledger.Failed(v.number, fmt.Errorf("%v: %w", v, err))
			time.Sleep(retuneInterval)
		}
	})
}

// watch plays until an error.
func (v *tvSet) watch(ctx context.Context, tuning rtsplab.Tuning) error {
	viewer, err := rtsplab.Tune(ctx, tuning)
	if err != nil {
		return err
	}
	defer viewer.Close()
	for err = viewer.Play(); err == nil; {
		if err = viewer.Next(); err == nil {
			v.ledger.Received(v.number, lab.Piece{}, 0)
		}
	}
	v.counts.Add(viewer.Counts())
	v.fault = cmp.Or(v.fault, viewer.Fault())
	return err
}

// tvInventory plays each channel from the oldest position that a node accepts to
// the end of what it has, and counts the distinct packets.
func (s *show) tvInventory(n *node) (total lab.Counts) {
	var mu sync.Mutex
	var playing sync.WaitGroup
	for _, channel := range s.tv.Channels {
		playing.Go(func() {
			var got lab.Counts
			for from := s.started; got == (lab.Counts{}) && from.Before(s.started.Add(s.Duration)); from = from.Add(time.Second) {
				got = playOut(s.rig.Context(), n.tuning(channel, time.Since(from)))
			}
			mu.Lock()
			defer mu.Unlock()
			total.Add(got)
		})
	}
	playing.Wait()
	return total
}

func playOut(ctx context.Context, tuning rtsplab.Tuning) lab.Counts {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	idle := time.AfterFunc(silence, cancel)
	defer idle.Stop()
	tuning.Near = true
	viewer, err := rtsplab.Tune(ctx, tuning)
	if err != nil {
		return lab.Counts{}
	}
	defer viewer.Close()
	for err = viewer.Play(); err == nil; err = viewer.Next() {
		idle.Reset(silence)
	}
	return viewer.Counts()
}
