package config

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/units"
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
	if origin, err := got.SetUpRTSP(); err != nil || origin.String() != want.RTSPOrigin {
		t.Errorf("the proxy gets %v, %v", origin, err)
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
	zone, zoneErr := cfg.Zone()
	times, err := cfg.OpenGuide(t.Context(), zerolog.Nop())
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
