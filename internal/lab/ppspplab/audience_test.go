package ppspplab

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/ppspp"
)

var smallShow = lab.Show{Viewers: 5, Channels: 2, Duration: 4 * time.Second, Seed: 1}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func audience(t *testing.T, show lab.Show) *Audience {
	t.Helper()
	a, err := NewAudience(show)
	must(t, err)
	return a
}

func play(t *testing.T, show lab.Show, w *Wire) lab.Counts {
	t.Helper()
	a := audience(t, show)
	must(t, a.RunOver(t.Context(), w))
	return a.Total()
}

// wantUncached requires that every piece crossed once for each viewer, and nothing else happened.
func wantUncached(t *testing.T, got lab.Counts) {
	t.Helper()
	n := got.Expected
	if want := (lab.Counts{Expected: n, Received: n, OriginSent: n}); n == 0 || got != want || got.Saved() != 0 {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

// rfcFormat is that of the zero Stream.
var rfcFormat = ppspp.Format{Addressing: ppspp.Chunks32, HashSize: 32, SigSize: 64, ChunkSize: chunkSize}

// each makes a Tamper that shows fn every message of one type.
func each(kind ppspp.Type, fn func(m ppspp.Message) (keep bool)) Tamper {
	return func(_ time.Duration, p *Packet) bool {
		messages, _ := ppspp.Parse(nil, p.Payload, rfcFormat)
		return !slices.ContainsFunc(messages, func(m ppspp.Message) bool { return m.Type == kind && !fn(m) })
	}
}

func TestWithoutACacheNothingIsSaved(t *testing.T) {
	streams := []lab.Stream{{GroupSize: 2}, {GroupSize: 1024}}
	for _, libswift := range []bool{false, true} {
		streams = append(streams, lab.Stream{Libswift: libswift, Static: true})
		for _, algorithm := range []uint8{ppspp.RSASHA1, ppspp.RSASHA256, ppspp.ECDSAP256, ppspp.ECDSAP384} {
			streams = append(streams, lab.Stream{Libswift: libswift, Algorithm: algorithm})
		}
	}
	for addressing := lab.Chunks64; addressing <= lab.Bins64; addressing++ {
		streams = append(streams, lab.Stream{Addressing: addressing}, lab.Stream{Addressing: addressing, Static: true})
	}
	for _, stream := range streams {
		t.Run(fmt.Sprintf("%+v", stream), func(t *testing.T) {
			show := smallShow
			show.Stream = stream
			wantUncached(t, play(t, show, &Wire{}))
		})
	}
}

func TestViewersNoticeEveryKindOfDamage(t *testing.T) {
	for _, kind := range []ppspp.Type{ppspp.Data, ppspp.Integrity, ppspp.SignedIntegrity} {
		t.Run(kind.String(), func(t *testing.T) {
			seen := 0
			got := play(t, smallShow, &Wire{WAN: each(kind, func(m ppspp.Message) bool {
				seen++
				if seen == 3 {
					m.Body[5] ^= 1
				}
				return true
			})})
			if got.Corrupt == 0 || got.Repeats == 0 || got.Received != got.Expected {
				t.Errorf("want the damage seen and repaired, got %+v", got)
			}
		})
	}
}

func TestAPieceThatNeverComesIsMissing(t *testing.T) {
	got := play(t, smallShow, &Wire{LAN: each(ppspp.Data, func(m ppspp.Message) bool { return m.Range.First != 7 })})
	if got.Missing != uint64(smallShow.Viewers) || got.Received != got.Expected-got.Missing || got.Repeats < got.Missing {
		t.Errorf("want one piece missing for each viewer, got %+v", got)
	}
}

func TestADeadUplinkEndsTheShow(t *testing.T) {
	got := play(t, smallShow, &Wire{WAN: func(time.Duration, *Packet) bool { return false }})
	if got.Missing == 0 || got.Missing != got.Expected {
		t.Errorf("want everything missing, got %+v", got)
	}
}

func TestLossIsRepaired(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	got := play(t, smallShow, &Wire{WAN: func(time.Duration, *Packet) bool { return rng.IntN(20) != 0 }})
	if got.Received != got.Expected || got.Missing != 0 || got.Corrupt != 0 || got.Repeats == 0 {
		t.Errorf("got %+v", got)
	}
}

// doubler delivers everything from the sources twice.
type doubler struct{ forwarder }

func (d doubler) FromPeer(_ time.Duration, p Packet) {
	d.wire.ToViewer(p)
	d.wire.ToViewer(p)
}

func TestDuplicatesAreNotReceived(t *testing.T) {
	w := &Wire{}
	w.Gateway = doubler{forwarder{w}}
	// The last copy is in the same tick as its original, so all are counted.
	if got := play(t, smallShow, w); got.Received != got.Expected || got.Duplicates != got.Expected || got.Corrupt != 0 {
		t.Errorf("got %+v", got)
	}
}

func TestSourcesObeyCancelAndHave(t *testing.T) {
	for _, kind := range []ppspp.Type{ppspp.Cancel, ppspp.Have} {
		sent := map[uint64]bool{}
		note := each(ppspp.Data, func(m ppspp.Message) bool { sent[m.Range.First] = true; return true })
		play(t, smallShow, &Wire{LAN: note, WAN: func(_ time.Duration, p *Packet) bool {
			if id, _ := ppspp.ChannelID(p.Payload); id != 0 && lab.Inside(p.Src.Addr()) {
				p.Payload = rfcFormat.AppendRange(p.Payload, kind, only(7))
			}
			return true
		}})
		if !sent[6] || sent[7] || !sent[8] {
			t.Errorf("%v: want all but piece 7 sent, got %v", kind, sent)
		}
	}
}

func TestSourcesLeaveOutKnownHashes(t *testing.T) {
	var hashes uint64
	got := play(t, smallShow, &Wire{WAN: each(ppspp.Integrity, func(ppspp.Message) bool { hashes++; return true })})
	// A whole proof has 6 hashes; a group sent in order needs one for each piece.
	if hashes < got.Received || hashes > 2*got.Received {
		t.Errorf("%d hashes for %d pieces", hashes, got.Received)
	}
}

func TestASeedRepeatsItsShow(t *testing.T) {
	requests := func(seed uint64) (log []string) {
		show := smallShow
		show.Seed = seed
		w := &Wire{}
		w.WAN = each(ppspp.Request, func(m ppspp.Message) bool {
			log = append(log, fmt.Sprint(w.now, m.Range))
			return true
		})
		play(t, show, w)
		return log
	}
	if first := requests(1); !slices.Equal(first, requests(1)) || slices.Equal(first, requests(2)) {
		t.Error("the requests do not follow from the seed")
	}
}

func TestAnInterruptedShowHasNothingMissing(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	a := audience(t, smallShow)
	err := a.RunOver(ctx, &Wire{LAN: func(now time.Duration, _ *Packet) bool {
		if now > 2*time.Second {
			cancel()
		}
		return true
	}})
	if got := a.Total(); !errors.Is(err, context.Canceled) || got.Missing != 0 || got.Received == 0 || got.Received == got.Expected {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestShowLimits(t *testing.T) {
	for want, show := range map[string]lab.Show{
		"channels":          {Viewers: 100, Channels: lab.MaxChannels + 1, Duration: time.Minute},
		"viewers must be f": {Viewers: lab.MaxViewers + 1, Channels: 1, Duration: time.Minute},
		"one for each":      {Viewers: 2, Channels: 3, Duration: time.Minute},
		"duration":          {Viewers: 1, Channels: 1},
		"lag length":        {Viewers: 1, Channels: 1, Duration: time.Minute, LagLength: time.Minute},
		"addressing":        {Viewers: 1, Channels: 1, Duration: time.Minute, Stream: lab.Stream{Addressing: 9}},
	} {
		if _, err := NewAudience(show); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", show, err, want)
		}
	}
}
