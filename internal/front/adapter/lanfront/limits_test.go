package lanfront

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"slwcache/capture"
	"slwcache/internal/front"
	"slwcache/internal/ppspp"
	"slwcache/redirect"
)

type noWire struct{}

func (noWire) ToViewer(*capture.Datagram) {}
func (noWire) ToPeer(*capture.Datagram)   {}

// statsAfter has viewers join files of their own, and ask for 256 pieces each.
func statsAfter(t *testing.T, cfg redirect.Config, viewers int) redirect.Stats {
	cfg.Memory = 1 << 20
	engine, err := redirect.New(cfg, noWire{})
	if err != nil {
		t.Fatal(err)
	}
	peer := netip.MustParseAddrPort("192.0.2.1:7000")
	for i := range viewers {
		file, err := ppspp.NewStatic(make([]byte, 100+i), ppspp.StaticConfig{Addressing: ppspp.Chunks32})
		if err != nil {
			t.Fatal(err)
		}
		viewer := netip.AddrPortFrom(netip.MustParseAddr("198.18.0.1"), uint16(1+i))
		request := file.Params().Format.AppendRange([]byte{0, 0, 0, 2}, ppspp.Request, ppspp.Range{Last: 255})
		engine.FromViewer(0, &capture.Datagram{Src: viewer, Dst: peer, Payload: file.Hello(1, true).Append([]byte{0, 0, 0, 0})})
		engine.FromPeer(0, &capture.Datagram{Src: peer, Dst: viewer, Payload: file.Hello(2, false).Append([]byte{0, 0, 0, 1})})
		engine.FromViewer(0, &capture.Datagram{Src: viewer, Dst: peer, Payload: request})
	}
	return engine.Stats(0)
}

func TestEachLimitWarnsWhileItIsHit(t *testing.T) {
	for reason, stats := range map[string]redirect.Stats{
		"flow_limit":  statsAfter(t, redirect.Config{MaxFlows: 1}, 2),
		"swarm_limit": statsAfter(t, redirect.Config{MaxSwarms: 1}, 2),
		"fetch_limit": statsAfter(t, redirect.Config{}, 129),
		"ring_full":   {RingFull: 1},
	} {
		synctest.Test(t, func(t *testing.T) {
			var log bytes.Buffer
			w := limitWatch{warnings: front.NewWarnings(zerolog.New(&log), time.Now)}
			go w.run(t.Context().Done(), func() redirect.Stats { return stats })
			time.Sleep(limitsInterval)
			synctest.Wait()
			if got := w.warnings.Recent(); len(got) != 1 || got[0].Reason != reason || !strings.Contains(got[0].Setting, "--") {
				t.Errorf("%s: warned %+v", reason, got)
			}
			time.Sleep(10 * time.Minute)
			synctest.Wait()
			if got := w.warnings.Recent(); len(got) != 0 || strings.Count(log.String(), reason) != 1 {
				t.Errorf("%s, long after: warned %+v, and logged %s", reason, got, &log)
			}
		})
	}
}
