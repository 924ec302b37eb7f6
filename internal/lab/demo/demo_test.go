package demo

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/ppspp"
	"slwcache/internal/units"
)

func smallConfig(viewers, channels int, duration time.Duration) Config {
	cfg := Defaults()
	cfg.Viewers, cfg.Channels, cfg.Duration, cfg.Memory = viewers, channels, duration, 8*units.MiB
	return cfg
}

// performOn plays a show on a stage that has just been opened, and closes it.
func performOn(t *testing.T, cfg Config, show lab.Show, open func() (*stage, error)) Result {
	t.Helper()
	s, err := open()
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		if err := s.close(); err != nil {
			t.Error(err)
		}
	}()
	r, err := perform(t.Context(), cfg, show, s)
	if err != nil {
		t.Fatal(err)
	}
	t.Logf("saved %.4f of %.4f; %+v; %+v; resent %d, unproven %d, passed %v", r.Saved, r.Ceiling, r.Counts, r.Traffic, r.Resent, r.Unproven, r.Passed)
	return r
}

// simulate plays a show through the engine on a virtual clock.
func simulate(t *testing.T, cfg Config, show lab.Show, cable *ppspplab.Wire) Result {
	t.Helper()
	return performOn(t, cfg, show, func() (*stage, error) { return openInProcess(cfg, cable) })
}

// wantFlawless requires that no viewer could tell that there was a cache.
func wantFlawless(t *testing.T, r Result, saved float64) {
	t.Helper()
	if r.Err() != nil || r.Received != r.Expected || r.Repeats != 0 || r.Discarded != 0 || r.Rejected != 0 {
		t.Errorf("the viewers counted %+v, and the gateway rejected %d", r.Counts, r.Rejected)
	}
	if r.Saved < saved || r.Saved > r.Ceiling {
		t.Errorf("saved %.4f, want %.4f to %.4f", r.Saved, saved, r.Ceiling)
	}
}

// streams has each dialect, algorithm and addressing method, live and static.
var streams = []lab.Stream{
	{},
	{Libswift: true},
	{Algorithm: ppspp.ECDSAP384, Addressing: lab.Chunks64},
	{Libswift: true, Algorithm: ppspp.ECDSAP384},
	{Algorithm: ppspp.RSASHA256, Addressing: lab.Bins32},
	{Libswift: true, Algorithm: ppspp.RSASHA1},
	{Addressing: lab.Bins64, GroupSize: 2},
	{GroupSize: 256},
	{Static: true},
	{Static: true, Libswift: true},
}

func TestTwentyViewersInProcess(t *testing.T) {
	for _, stream := range streams {
		t.Run(fmt.Sprintf("%+v", stream), func(t *testing.T) {
			cfg := smallConfig(20, 1, 2*time.Second)
			show := cfg.show()
			show.Stream = stream
			r := simulate(t, cfg, show, &ppspplab.Wire{})
			wantFlawless(t, r, 0.93)
			if r.Requests != r.Received || r.Misses != r.OriginSent || r.Duplicates != 0 {
				t.Errorf("the gateway counted %+v, but the peers %+v", r.Traffic, r.Counts)
			}
			if len(r.Channels) != 1 || r.Channels[0].ID != r.Audiences[0].ID || r.Channels[0].Viewers != 20 {
				t.Errorf("the gateway's channels are %+v, want %s", r.Channels, r.Audiences[0].ID)
			}
		})
	}
}

func TestLossHarmsNoViewer(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	lose := func(time.Duration, *ppspplab.Packet) bool { return rng.IntN(50) != 0 }
	for name, cable := range []*ppspplab.Wire{{LAN: lose}, {WAN: lose}} {
		cfg := smallConfig(20, 1, 8*time.Second)
		if r := simulate(t, cfg, cfg.show(), cable); r.Err() != nil || r.Saved < 0.85 {
			t.Errorf("wire %d: saved %.3f: %v", name, r.Saved, r.Err())
		}
	}
}

func TestDamageFromOutsideIsNotSpread(t *testing.T) {
	var seen, damaged uint64
	cfg := smallConfig(20, 1, 8*time.Second)
	r := simulate(t, cfg, cfg.show(), &ppspplab.Wire{WAN: func(_ time.Duration, p *ppspplab.Packet) bool {
		if len(p.Payload) > ppspp.DefaultChunkSize {
			seen++
			if seen%50 == 0 {
				p.Payload[len(p.Payload)-1] ^= 1
				damaged++
			}
		}
		return true
	}})
	// Each damaged piece reaches the one viewer that it was sent to.
	if damaged == 0 || r.Corrupt != damaged || r.Rejected != damaged || r.Missing != 0 || r.Err() == nil {
		t.Errorf("%d pieces were damaged and %d rejected; the viewers counted %+v", damaged, r.Rejected, r.Counts)
	}
}

func TestWithTooLittleMemorySLWBeatsLRU(t *testing.T) {
	results := map[string]Result{}
	for _, policy := range []string{"slw", "lru"} {
		cfg := smallConfig(30, 4, 30*time.Second)
		cfg.Policy, cfg.Memory = policy, 512*units.KiB
		show := cfg.show()
		show.LagLength = 15 * time.Second
		r := simulate(t, cfg, show, &ppspplab.Wire{})
		wantFlawless(t, r, 0.1)
		if r.MemoryUsed > cfg.Memory {
			t.Errorf("%s uses %d bytes of %d", policy, r.MemoryUsed, cfg.Memory)
		}
		results[policy] = r
	}
	if slw, lru := results["slw"], results["lru"]; slw.HitRatio <= lru.HitRatio || slw.Saved <= lru.Saved {
		t.Errorf("slw hit %.3f and saved %.3f; lru %.3f and %.3f", slw.HitRatio, slw.Saved, lru.HitRatio, lru.Saved)
	}
}

// watched is a gateway that calls look after each tick.
type watched struct {
	ppspplab.Middlebox
	look func(now time.Duration)
}

func (w watched) Tick(now time.Duration) {
	w.Middlebox.Tick(now)
	w.look(now)
}

func TestBusierChannelsGetLargerWindows(t *testing.T) {
	cfg := smallConfig(30, 3, 45*time.Second)
	cfg.Memory = 512 * units.KiB
	show := cfg.show()
	show.LagLength = 15 * time.Second
	// Windows swing by a burst of pieces, so add up a stretch when all have joined and none has left.
	held := map[string]int{}
	r := performOn(t, cfg, show, func() (*stage, error) {
		cable := &ppspplab.Wire{}
		s, err := openInProcess(cfg, cable)
		cable.Gateway = watched{cable.Gateway, func(now time.Duration) {
			if now >= 20*time.Second && now < 30*time.Second && now%(110*time.Millisecond) == 0 {
				for _, c := range s.Status().Channels {
					held[c.ID] += c.Window.Pieces
				}
			}
		}}
		return s, err
	})
	for i, quieter := range r.Audiences[1:] {
		busier := r.Audiences[i]
		t.Logf("%d viewers held %d pieces in all, and %d held %d", busier.Viewers, held[busier.ID], quieter.Viewers, held[quieter.ID])
		if busier.Viewers <= quieter.Viewers || held[busier.ID] <= held[quieter.ID] {
			t.Errorf("channel %d did not get a larger window than the next", i+1)
		}
	}
}
