package gateway

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/rtsp"
	"slwcache/internal/units"
	"slwcache/redirect"
)

const rtspSample = `rtsp = "127.0.0.1:8554"
rtsp_origin = "rtsps://tv.example/live"
rtsp_memory = "200MiB"
shift_interval = "90s"
shift_score = "hops"
playseek_zone = "+08:00"
guide = "guide.xml"
guide_zone = "Europe/Brussels"
guide_slot = "1h"
guide_names = ["/news=one.example"]
lan = "eth1"
`

func TestTimeShiftKeys(t *testing.T) {
	want := Config{
		Datapath: DefaultDatapath, Policy: DefaultPolicy, Memory: DefaultMemory, LAN: []string{"eth1"},
		RTSP: "127.0.0.1:8554", RTSPOrigin: "rtsps://tv.example/live", RTSPMemory: 200 * units.MiB,
		ShiftInterval: 90 * time.Second, ShiftScore: "hops", PlayseekZone: "+08:00",
		Guide: filepath.Join("etc", "guide.xml"), GuideZone: "Europe/Brussels", GuideSlot: time.Hour, GuideNames: []string{"/news=one.example"},
	}
	got, err := loaded(rtspSample)
	if err != nil || !reflect.DeepEqual(withoutPlaces(got), want) {
		t.Fatalf("got %+v, %v", got, err)
	}
	if c, err := got.setUpRTSP(); err != nil || c.Origin.String() != want.RTSPOrigin || c.Memory != want.RTSPMemory || c.Interval != want.ShiftInterval || !c.ByHops {
		t.Errorf("the proxy gets %+v, %v", c, err)
	}
	const url = "https://tv.example/guide.xml.gz"
	if got, err := loaded(strings.Replace(rtspSample, "guide.xml", url, 1)); err != nil || got.Guide != url {
		t.Errorf("got %q, %v", got.Guide, err)
	}
}

func TestTimeShiftMistakesNameTheirLine(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{`127.0.0.1:8554`, `8554`, `:1: rtsp: "8554" is not an address and port, such as :8554 or 127.0.0.1:8554`},
		{`rtsps://tv.example/live`, ``, `:1: rtsp: needs --rtsp-origin`},
		{`127.0.0.1:8554`, ``, `:2: rtsp_origin: needs --rtsp`},
		{`rtsps://`, `https://`, `:2: rtsp_origin: not an rtsp or rtsps URL`},
		{`rtsps://`, `rtsp://me:secret@`, `:2: rtsp_origin: leave out the user`},
		{`/live`, `/live?key=secret`, `:2: rtsp_origin: leave out what follows`},
		{`200MiB`, `256MiB`, `:3: rtsp_memory: 256.0 MiB leaves too little`},
		{`200MiB`, `200`, `:3: rtsp_memory: 200 B is too little for RTSP`},
		{`lan = "eth1"`, ``, `:3: rtsp_memory: has a meaning only`},
		{`"90s"`, `90`, `:4: shift_interval: give a time`},
		{`"90s"`, `"0s"`, `:4: shift_interval: give a time`},
		{`"hops"`, `"hop"`, `:5: shift_score: "hop" is not one of`},
		{`+08:00`, `Shanghai`, `:6: playseek_zone: "Shanghai" is not a time zone`},
		{`Brussels`, `Ghent`, `:8: guide_zone: "Europe/Ghent" is not a time zone`},
		{`"1h"`, `"25h"`, `:9: guide_slot: give a time`},
		{`guide = "guide.xml"`, ``, `:10: guide_names: needs --guide`},
		{`=one.example`, ``, `:10: guide_names: "/news" is not a stream's path and its id`},
		{`"/news=`, `"news/=a", "/news=`, `:10: guide_names: "/news" is named twice`},
	} {
		_, err := loaded(strings.Replace(rtspSample, c.old, c.new, 1))
		if err == nil || !strings.HasPrefix(err.Error(), "etc/c.toml"+c.want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func TestTheScheduleFollowsItsSettings(t *testing.T) {
	cfg, err := loaded(rtspSample)
	cfg.Guide = filepath.Join(t.TempDir(), "guide.xml")
	const listing = `<tv><programme channel="one.example" start="20260701200000" stop="20260701204500"/></tv>`
	if err := errors.Join(err, os.WriteFile(cfg.Guide, []byte(listing), 0o600)); err != nil {
		t.Fatal(err)
	}
	zone, zoneErr := cfg.playseekZone()
	times, err := cfg.openGuide(t.Context(), zerolog.Nop())
	if err := errors.Join(zoneErr, err); err != nil {
		t.Fatal(err)
	}
	defer times.Close()
	now := time.Date(2026, 7, 1, 18, 10, 0, 0, time.UTC)
	for path, want := range map[string]time.Duration{"/news": 45 * time.Minute, "/other": time.Hour} {
		if start, end := times.At(path, now); now.Sub(start) != 10*time.Minute || end.Sub(start) != want {
			t.Errorf("%s: from %v to %v", path, start, end)
		}
	}
	if hour := now.In(zone).Hour(); hour != 2 {
		t.Errorf("playseek reads 18:10 UTC as hour %d", hour)
	}
}

func TestRTSPSharesTheMemory(t *testing.T) {
	const mib = units.MiB
	for _, c := range []struct {
		cfg  Config
		want [3]int64 // MiB for the LAN, HTTP and RTSP
	}{
		{Config{}, [3]int64{0, 0, 1024}},
		{Config{HTTP: ":0"}, [3]int64{0, 512, 512}},
		{Config{HTTP: ":0", RTSPMemory: 1000 * mib}, [3]int64{0, 24, 1000}},
		{Config{LAN: []string{"eth1"}}, [3]int64{256, 0, 768}},
		{Config{LAN: []string{"eth1"}, LANMemory: 24 * mib}, [3]int64{24, 0, 1000}},
		{Config{LAN: []string{"eth1"}, RTSPMemory: 24 * mib}, [3]int64{1000, 0, 24}},
		{Config{LAN: []string{"eth1"}, InterceptHTTP: true}, [3]int64{256, 384, 384}},
		{Config{LAN: []string{"eth1"}, HTTP: ":0", LANMemory: 4 * mib, RTSPMemory: 1000 * mib}, [3]int64{4, 20, 1000}},
	} {
		cfg := c.cfg
		cfg.RTSP, cfg.Memory = ":0", units.GiB
		got := [3]int64{cfg.lanPart() / mib, cfg.httpPart() / mib, cfg.rtspPart() / mib}
		if err := cfg.validateMemory(); err != nil || got != c.want {
			t.Errorf("got %v, %v, want %v", got, err, c.want)
		}
		sum := cfg.lanPart() - cfg.records() + cfg.httpOffHeap() + cfg.HeapLimit() + cfg.offHeap()
		if sum > cfg.Memory+cfg.Memory/4+64*mib || cfg.HeapLimit() < cfg.rtspPart()+cfg.rtspPart()/garbageDivisor {
			t.Errorf("%v: the heap has %d of %d", c.want, cfg.HeapLimit(), sum)
		}
	}
}

func TestRTSPPortsAndLoops(t *testing.T) {
	taken := listen(t)
	address := taken.Addr().String()
	cfg := Config{RTSP: address, RTSPOrigin: "rtsp://" + address}
	if _, err := Start(cfg, zerolog.Nop()); !errors.Is(err, errLoop) {
		t.Errorf("its own origin: got %v", err)
	}
	origin := listen(t)
	defer origin.Close()
	cfg.RTSPOrigin = "rtsp://" + origin.Addr().String()
	if _, err := Start(cfg, zerolog.Nop()); err == nil || !strings.HasPrefix(err.Error(), "--rtsp: ") {
		t.Errorf("a busy port: got %v", err)
	}
	taken.Close()
	g, err := Start(cfg, zerolog.Nop())
	if err != nil {
		t.Fatal(err)
	}
	if err := g.Close(); err != nil || g.Status().RTSP.Address != address {
		t.Errorf("got %+v, %v", g.Status().RTSP, err)
	}
	again, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatalf("the port outlived the gateway: %v", err)
	}
	again.Close()
}

func TestRTSPAddsToTheStatus(t *testing.T) {
	origin := listen(t)
	defer origin.Close()
	g, err := Start(Config{RTSP: "127.0.0.1:0", RTSPOrigin: "rtsp://" + origin.Addr().String()}, zerolog.Nop())
	if err != nil {
		t.Fatal(err)
	}
	defer g.Close()
	pieces, plays := redirect.Counts{Hits: 3, Coalesced: 1, Misses: 1, BytesServed: 30}, rtsp.Counts{Hits: 4, Misses: 1, BytesServed: 500, BytesFetched: 100}
	status := StatusOf("kernel", "slw", redirect.Stats{Counts: pieces, MemoryUsed: 10, Channels: []redirect.ChannelStats{{Counts: pieces}}})
	from := time.Unix(1e9, 0).UTC()
	g.addRTSP(&status, rtsp.Stats{Counts: plays, MemoryUsed: 100, Sessions: 5, Upstream: 6, Refused: 7, Jumps: 8, Channels: []rtsp.ChannelStats{{
		Counts: plays, Name: "/news",
		Windows: []rtsp.WindowStats{{From: from, To: from.Add(time.Minute), Bytes: 60, Pieces: 3, State: "growing"}, {Bytes: 40, Pieces: 2}},
	}}})
	want := admin.Traffic{Requests: 10, Hits: 7, Coalesced: 1, Misses: 2, HitRatio: 0.8, BytesServed: 530, BytesFetched: 100}
	if r := status.RTSP; status.Traffic != want || status.MemoryUsed != 110 || r.Plays.Requests != 5 || r.Sessions != 5 || r.Upstream != 6 || r.Refused != 7 || r.Jumps != 8 {
		t.Errorf("got %+v, %+v", status, r)
	}
	window := admin.ShiftWindow{From: from, To: from.Add(time.Minute), State: "growing", Pieces: 3, Bytes: 60}
	if c := status.Channels[0]; c.Protocol != "rtsp" || c.Window.Pieces != 5 || c.Window.Bytes != 100 || c.Windows[0] != window {
		t.Errorf("got %+v", c)
	}
}
