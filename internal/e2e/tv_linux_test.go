package e2e

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/lab/rtsplab"
)

const (
	tvBitRate   = 600_000
	keyInterval = 200 * time.Millisecond
	retuneGap   = 250 * time.Millisecond
	// silence is how long a recalling viewer waits before it takes a window to have ended.
	silence = 1500 * time.Millisecond
)

// startTV starts the RTSP origin, which plays live and keeps no past.
func (r *rig) startTV(channels int) (*rtsplab.TVOrigin, *ledger) {
	r.Helper()
	listener, err := r.district.WAN.Listen("tcp", origin(rtspPort))
	r.check(err)
	l := newLedger(len(r.district.Buildings))
	tv, err := rtsplab.StartTVOrigin(rtsplab.TVConfig{Channels: channels, BitRate: tvBitRate, KeyInterval: keyInterval, Seed: 1, Listener: listener, Witness: l})
	r.check(err)
	r.Cleanup(tv.Close)
	return tv, l
}

func (n *node) tuning(channel *rtsplab.TVChannel, shift time.Duration) rtsplab.Tuning {
	return rtsplab.Tuning{Base: "rtsp://" + at(lab.GatewayAddr(), rtspPort), Dial: n.LAN.Dial, Channel: channel, Shift: shift}
}

// tvSet is an RTSP viewer. After an error, which goes in the ledger, it tunes in live again.
type tvSet struct {
	rtsplab.Tuning
	building int
	ledger   *ledger
	counts   lab.Counts
	fault    error
}

func (v *tvSet) String() string {
	return fmt.Sprintf("the RTSP viewer of %s, %v behind, on node %d", v.Channel.Path, v.Shift, v.building)
}

func (s *show) switchOn(ctx context.Context, n *node, channel *rtsplab.TVChannel, shift time.Duration) {
	v := &tvSet{Tuning: n.tuning(channel, shift), building: n.building, ledger: s.ledgers[rtsp]}
	s.sets = append(s.sets, v)
	s.playing.Go(func() {
		time.Sleep(2 * shift) // until there is a past to play
		for tuning := v.Tuning; ; tuning.Shift = 0 {
			err := v.watch(ctx, tuning)
			if ctx.Err() != nil {
				return
			}
			v.ledger.Failed(v.building, fmt.Errorf("%v: %w", v, err))
			time.Sleep(retuneGap)
		}
	})
}

// watch plays until an error. A packet's wait is the time since the one before.
func (v *tvSet) watch(ctx context.Context, tuning rtsplab.Tuning) error {
	last := time.Now()
	viewer, err := rtsplab.Tune(ctx, tuning)
	if err != nil {
		return err
	}
	defer viewer.Close()
	for err = viewer.Play(); err == nil; last = time.Now() {
		if err = viewer.Next(); err == nil {
			v.ledger.Received(v.building, lab.Piece{}, time.Since(last))
		}
	}
	v.counts.Add(viewer.Counts())
	v.fault = cmp.Or(v.fault, viewer.Fault())
	return err
}

// recallTV plays each channel from the oldest position that a node accepts to
// the end of what it has, and counts the distinct packets.
func (s *show) recallTV(n *node) (total lab.Counts) {
	var mu sync.Mutex
	var playing sync.WaitGroup
	for _, channel := range s.tv {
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
