package operate

import (
	"bytes"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/lab/rtsplab"
)

func TestRTSPBesideHTTP(t *testing.T) {
	t.Parallel()
	tv, err := rtsplab.StartTVOrigin(rtsplab.TVConfig{Channels: 1, BitRate: 500_000, KeyInterval: 200 * time.Millisecond})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(tv.Close)
	web := httptest.NewServer(nil)
	t.Cleanup(web.Close)
	ports := runProxy(t, "--rtsp", "127.0.0.1:0", "--rtsp-origin", tv.URL(), "--shift-score", "hops",
		"--http", "127.0.0.1:0", "--origin", web.URL, "--memory", "8MiB", "--rtsp-memory", "6MiB")

	for range 3 {
		viewer, err := rtsplab.Tune(t.Context(), rtsplab.Tuning{Base: "rtsp://" + ports.RTSP, Channel: tv.Channels[0]})
		if err == nil {
			defer viewer.Close()
			err = viewer.Play()
		}
		for err == nil && viewer.Counts().Received < uint64(tv.Channels[0].PacketsIn(time.Second)) {
			err = viewer.Next()
		}
		if err == nil {
			err = viewer.Fault()
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	s := clitest.ResultOf[admin.Status](t, slwcache(t, "status", "--admin", ports.Admin, "--json"))
	if r := s.RTSP; s.Requests != 3 || s.Misses != 1 || r.Plays != s.Traffic || r.Sessions != 3 || r.Upstream != 1 || r.Score != "hops" ||
		r.MemoryUsed == 0 || r.MemoryLimit != 6<<20 || s.HTTP.MemoryLimit != 2<<20 {
		t.Errorf("got %+v, %+v", s, r)
	}
	if c := s.Channels[0]; c.ID != tv.Channels[0].Path || c.Viewers != 3 || len(c.Windows) == 0 || !c.Windows[0].From.Before(c.Windows[0].To) {
		t.Errorf("got %+v", c)
	}
}

func TestRTSPStatusForPeople(t *testing.T) {
	from := time.Date(2026, 7, 1, 20, 0, 0, 0, time.FixedZone("", 2*60*60))
	var out bytes.Buffer
	writeStatus(&out, admin.Status{
		Datapath: "kernel", MemoryLimit: 8 << 20, RTSP: &admin.RTSP{Address: "[::]:8554", MemoryLimit: 6 << 20, Sessions: 10, Upstream: 1},
		Channels: []admin.Channel{{ID: "/a\x1b[2J\n", Protocol: admin.RTSPProtocol, Live: true, Viewers: 10, Windows: []admin.ShiftWindow{
			{From: from, To: from.Add(90 * time.Second), Bytes: 1 << 20, State: "sliding"},
		}}},
	})
	text := regexp.MustCompile(` +`).ReplaceAllString(out.String(), " ")
	for _, want := range []string{
		"RTSP rtsp://[::]:8554\n", "(6.0 MiB for RTSP, 2.0 MiB for LAN)", "Sessions 10 of RTSP viewers, fed by 1 ",
		`/a\x1b[2J\n rtsp live 10 `, `/a\x1b[2J\n 2026-07-01 18:00:00 18:01:30 1m30s 1.0 MiB sliding`,
	} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in %s", want, text)
		}
	}
}

func TestRTSPUsage(t *testing.T) {
	const proxy = "run --check --rtsp 127.0.0.1:1 --rtsp-origin rtsp://127.0.0.1:2 "
	const valid = proxy + "--json --guide http://127.0.0.1:3/g --guide-names a=b,c=d --guide-slot 1h --guide-zone -05:00 --playseek-zone Asia/Shanghai --shift-interval 1m"
	if o := slwcache(t, strings.Fields(valid)...); !clitest.ResultOf[map[string]bool](t, o)["valid"] {
		t.Errorf("got %+v", o)
	}
	program.Refuses(t, "", map[string]string{
		"run --check --rtsp :1":                                  "--rtsp: needs --rtsp-origin",
		"run --check --rtsp-origin rtsp://127.0.0.1:2":           "--rtsp-origin: needs --rtsp",
		"run --check --rtsp :554 --rtsp-origin rtsp://127.0.0.1": "--rtsp-origin: it points back",
		"run --check --lan none0 --guide g.xml":                  "--guide: needs --rtsp or an HTTP front",
		"run --check --lan none0 --shift-score hops":             "--shift-score: needs --rtsp",
		proxy + "--guide none.xml":                               "--guide: guide none.xml",
		proxy + "--shift-interval 300":                           "give a time from 1s to 24h",
		proxy + "--memory 512":                                   "--memory: 512 B is too little for RTSP",
		proxy + "--rtsp-origin rtsp://127.0.0.1:3":               "one RTSP origin",
	})
}
