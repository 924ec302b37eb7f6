package gateway

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/lab"
	"slwcache/internal/lab/hlslab"
	"slwcache/internal/units"
)

func TestHLSReachesAllThatTheLANLeaves(t *testing.T) {
	t.Parallel()
	const segments, size = 88, 256 * units.KiB // 22 of the proxies' 24 MiB
	live := hlslab.Still(segments, size)
	cfg := proxyOf(t, live)
	cfg.Memory, cfg.RTSP, cfg.RTSPOrigin = 32*units.MiB, anyPort, "rtsp"+strings.TrimPrefix(cfg.Origins[0].URL, "http")
	cfg.LAN, cfg.InterceptHTTP, cfg.EnterLAN = []string{lab.LANInterface}, true, newCampus(t).Gateway.Do
	g := started(t, cfg, zerolog.Nop())

	base := "http://" + g.Status().HTTP.Address
	get(t, http.DefaultClient, base+"/live.m3u8")
	for n := range 2 * segments {
		if name := fmt.Sprintf("/%d.ts", n%segments); get(t, http.DefaultClient, base+name) != "200 "+string(live.Segment(name)) {
			t.Errorf("%s came wrong", name)
		}
	}
	s := g.Status()
	if live.Sent.Load() != segments || s.HTTP.MemoryUsed < segments*size || s.MemoryUsed > cfg.Memory {
		t.Errorf("%d fetches for %d segments, and %d bytes held", live.Sent.Load(), segments, s.HTTP.MemoryUsed)
	}
	for name, want := range map[string]int64{"ppspp": 8 * units.MiB, "http": 24 * units.MiB, "rtsp": 24 * units.MiB} {
		if f := frontOf(s, name); f.MemoryLimit != want || f.SharesMemory != (name != "ppspp") {
			t.Errorf("got %+v, want a limit of %d", f, want)
		}
	}
	if s.Datapath != "kernel" || !s.HTTP.Intercept {
		t.Errorf("got %+v, %+v", s, s.HTTP)
	}
}

func TestRTSPMayHaveACacheOfItsOwn(t *testing.T) {
	t.Parallel()
	cfg, tv := proxyOf(t, says("")), newTV(t)
	cfg.RTSP, cfg.RTSPOrigin, cfg.RTSPMemory = anyPort, tv.URL(), 4*units.MiB
	g := started(t, cfg, zerolog.Nop())
	g.Status() // at which HTTP charges its empty tables
	before := g.env.Cache.Held()
	tune(t, g, tv)
	s := g.Status()
	if own := frontOf(s, "rtsp"); own.MemoryUsed == 0 || own.MemoryLimit != cfg.RTSPMemory || own.SharesMemory || s.HTTP.MemoryLimit != cfg.Memory-cfg.RTSPMemory {
		t.Errorf("got %+v, %+v", own, s.HTTP)
	}
	if held := g.env.Cache.Held(); held != before {
		t.Errorf("the shared cache grew from %d to %d bytes", before, held)
	}
}

func TestASegmentTooLargeToShareIsWarnedOf(t *testing.T) {
	t.Parallel()
	body := strings.Repeat("x", units.MiB)
	cfg := proxyOf(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
	}))
	cfg.Memory = units.MiB
	var log strings.Builder
	g := started(t, cfg, zerolog.New(zerolog.SyncWriter(&log)))
	for n := range 3 {
		if get(t, http.DefaultClient, fmt.Sprintf("http://%s/%d.ts", g.Status().HTTP.Address, n)) != "200 "+body {
			t.Errorf("segment %d came wrong", n)
		}
	}
	check(t, g.Close())
	warnings := g.Status().Warnings
	if len(warnings) != 1 || warnings[0].Front != "http" || !strings.Contains(warnings[0].Setting, "--memory") || strings.Count(log.String(), "--memory") != 1 {
		t.Errorf("got %+v, and the log %s", warnings, &log)
	}
}
