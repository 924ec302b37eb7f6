package gateway

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/config"
	"slwcache/internal/lab"
	"slwcache/internal/units"
)

func reloadTo(g *Gateway, cfg config.Config) error {
	return g.Reload(func() (config.Config, error) { return cfg, nil })
}

func mustReload(t *testing.T, g *Gateway, cfg config.Config) {
	t.Helper()
	if err := reloadTo(g, cfg); err != nil {
		t.Fatal(err)
	}
}

func proxyOf(t *testing.T, origin http.Handler) config.Config {
	t.Helper()
	server := httptest.NewServer(origin)
	t.Cleanup(server.Close)
	return config.Config{HTTP: anyPort, Origins: []config.Origin{{URL: server.URL}}, Memory: 16 * units.MiB}
}

func TestControlsDecideWhatTheOriginIsAsked(t *testing.T) {
	origin := liveOrigin()
	cfg := proxyOf(t, origin)
	g := started(t, cfg, zerolog.Nop())
	fetches := func(when string, want bool) {
		t.Helper()
		before := origin.Sent.Load()
		if play(t, g); (origin.Sent.Load() > before) != want {
			t.Errorf("%s: want a fetch from the origin: %v", when, want)
		}
	}
	fetches("at first", true)
	cfg.ChannelNames = map[string]string{g.Status().Channels[0].ID: "News"}
	mustReload(t, g, cfg)
	fetches("after a reload", false)
	if g.Purge("Sport") || !g.Purge("News") {
		t.Errorf("purging goes not by the names in %+v", g.Status().Channels)
	}
	fetches("after a purge", true)

	g.PassThrough(true)
	mustReload(t, g, cfg)
	fetches("in pass-through, after an unrelated reload", true)
	for _, cfg.PassThrough = range []bool{true, false} {
		if mustReload(t, g, cfg); g.Status().PassThrough != cfg.PassThrough {
			t.Errorf("pass-through is not %v", cfg.PassThrough)
		}
	}
	play(t, g)
	fetches("after pass-through", false)

	cfg.LeaveAlone = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
	mustReload(t, g, cfg)
	fetches("left alone", true)
	g = started(t, cfg, zerolog.Nop())
	play(t, g)
	fetches("left alone from the start", true)
}

func TestARefusedReloadChangesNothing(t *testing.T) {
	good := proxyOf(t, says("old"))
	g := started(t, good, zerolog.Nop())
	address := g.Status().HTTP.Address
	for want, spoil := range map[string]func(*config.Config){
		"--admin-token-file: ":     func(c *config.Config) { c.AdminTokenFile = "none.token" },
		"--guide: ":                func(c *config.Config) { c.Guide = "none.xml" },
		"--policy: ":               func(c *config.Config) { c.Policy = "best" },
		"--origin: it points back": func(c *config.Config) { c.Origins[0].URL = "http://" + address },
	} {
		next := proxyOf(t, says("new"))
		next.PassThrough = true
		spoil(&next)
		err := reloadTo(g, next)
		if s := g.Status(); err == nil || !strings.HasPrefix(s.ReloadError, want) || s.PassThrough || s.Reloads != 0 {
			t.Errorf("want %s, got %v and %+v", want, err, s)
		}
		if got := get(t, http.DefaultClient, "http://"+address+"/a"); got != "200 old /a" {
			t.Errorf("%s: got %s", want, got)
		}
	}
	mustReload(t, g, proxyOf(t, says("new")))
	if s, got := g.Status(), get(t, http.DefaultClient, "http://"+address+"/a"); got != "200 new /a" || s.ReloadError != "" || s.Reloads != 1 {
		t.Errorf("got %s, %+v", got, s)
	}
	if g.Close(); reloadTo(g, good) == nil {
		t.Error("a closed gateway reloads")
	}
}

func TestSomeChangesWaitForARestart(t *testing.T) {
	cfg := proxyOf(t, says("old"))
	g := started(t, cfg, zerolog.Nop())
	mustReload(t, g, config.Config{LAN: []string{"none0"}, Memory: units.GiB, PassThrough: true})
	s := g.Status()
	if !slices.Equal(s.RestartNeeded, []string{"memory", "lan", "http"}) || s.MemoryLimit != cfg.Memory || s.LAN != "" || !s.PassThrough {
		t.Errorf("got %+v", s)
	}
	if got := get(t, http.DefaultClient, "http://"+s.HTTP.Address+"/a"); got != "200 old /a" {
		t.Errorf("got %s", got)
	}
	if mustReload(t, g, cfg); len(g.Status().RestartNeeded) != 0 {
		t.Errorf("got %+v", g.Status())
	}
}

func TestAnOpenAdminPortKeepsItsToken(t *testing.T) {
	cfg := proxyOf(t, says(""))
	cfg.Admin, cfg.AdminTokenFile = ":0", saveKey(t, newKey())
	g := started(t, cfg, zerolog.Nop())
	cfg.Admin, cfg.AdminTokenFile = anyPort, ""
	if err := reloadTo(g, cfg); err == nil || !strings.Contains(err.Error(), "needs a token") {
		t.Errorf("got %v", err)
	}
}

func TestAReloadBringsANewCertificateAndGuide(t *testing.T) {
	cfg := proxyOf(t, says(""))
	cfg.Guide = filepath.Join(t.TempDir(), "guide.xml")
	renew := func(minutes int) {
		public, key, _ := ed25519.GenerateKey(nil)
		template := &x509.Certificate{DNSNames: []string{fmt.Sprint("edition", minutes)}}
		der, err := x509.CreateCertificate(rand.Reader, template, template, public, key)
		listing := fmt.Sprintf(`<tv><programme channel="news" start="20260701200000" stop="2026070120%d00"/></tv>`, minutes)
		if err := errors.Join(err, os.WriteFile(cfg.Guide, []byte(listing), 0o600)); err != nil {
			t.Fatal(err)
		}
		cfg.TLSCert, cfg.TLSKey = savePEM(t, der, key)
	}
	renew(10)
	g := started(t, cfg, zerolog.Nop())
	renew(20)
	mustReload(t, g, cfg)
	conn, err := tls.Dial("tcp", g.Status().HTTP.Address, &tls.Config{InsecureSkipVerify: true})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	start, end := g.programme("/news", time.Date(2026, 7, 1, 20, 5, 0, 0, time.UTC))
	if name := conn.ConnectionState().PeerCertificates[0].DNSNames[0]; name != "edition20" || end.Sub(start) != 20*time.Minute {
		t.Errorf("got %s, and a programme from %v to %v", name, start, end)
	}
}

func TestTheLogLevelChangesUnderItsLoggers(t *testing.T) {
	var out bytes.Buffer
	log, gate := gated(zerolog.New(&out).Level(zerolog.InfoLevel), "error")
	sampled := log.Sample(&zerolog.BasicSampler{N: 1})
	for _, level := range []string{"error", "debug", ""} {
		gate.set(level)
		log.Debug().Msg(level)
		sampled.Info().Msg(level)
	}
	if got, want := out.String(), `{"level":"debug","message":"debug"}`+"\n"+`{"level":"info","message":"debug"}`+"\n"+`{"level":"info"}`+"\n"; got != want {
		t.Errorf("got %s", got)
	}
}

func TestASwarmIsNamedByAStartThatIsItsAlone(t *testing.T) {
	channels := []admin.Channel{
		{ID: "0daa11", Protocol: admin.PPSPP}, {ID: "0daa22", Protocol: admin.PPSPP}, {ID: "0dbb33", Protocol: admin.PPSPP},
		{ID: "/a", Protocol: admin.HLS}, {ID: "/ab", Protocol: admin.HLS}, {ID: "0dbb.example/a", Protocol: admin.HLS},
	}
	nameChannels(channels, map[string]string{"0daa": "both", "0daa2": "News", "0dbb": "short", "0dbb3": "long", "/a": "News"})
	for i, want := range []string{"", "News", "long", "News", "", ""} {
		if channels[i].Name != want {
			t.Errorf("got %+v, want %q", channels[i], want)
		}
	}
	for asked, want := range map[string]string{"News": "0daa22 /a", "/ab": "/ab", "0DAA1": "0daa11", "0daa": "0daa"} {
		if got := strings.Join(idsOf(channels, asked), " "); got != want {
			t.Errorf("%s: got %s, want %s", asked, got, want)
		}
	}
}

func TestAFolderNamesTheChannelsInIt(t *testing.T) {
	names := map[string]string{"/news": "News", "/news/hd/": "HD", "/a.mpd": "DASH", "tv.example": "Host"}
	for id, want := range map[string]string{
		"/news/index.m3u8": "News", "/news/hd/index.m3u8": "HD", "/news?… (3)": "News", "/newsroom/index.m3u8": "",
		"/a.mpd video1": "DASH", "tv.example/news/index.m3u8": "Host",
	} {
		channels := []admin.Channel{{ID: id, Protocol: admin.HLS}}
		if nameChannels(channels, names); channels[0].Name != want {
			t.Errorf("got %+v, want %q", channels[0], want)
		}
	}
}

func TestAReloadMovesAllInterfacesOrNone(t *testing.T) {
	t.Parallel()
	campus := newCampus(t)
	on := func(names ...string) config.Config {
		return config.Config{LAN: names, InterceptHTTP: true, Memory: 8 * units.MiB, EnterLAN: campus.Gateway.Do}
	}
	g := started(t, on(lab.LANInterface, lab.WANInterface), zerolog.Nop())
	wantOn := func(want ...string) {
		t.Helper()
		var got []string
		for _, i := range g.Status().Interfaces {
			got = append(got, i.Name)
		}
		if slices.Sort(got); !slices.Equal(got, want) || g.Status().LAN != strings.Join(want, ",") {
			t.Errorf("attached to %v, want %v", got, want)
		}
	}
	wantOn(lab.LANInterface, lab.WANInterface)
	mustReload(t, g, on(lab.LANInterface))
	wantOn(lab.LANInterface)

	bad := on(lab.WANInterface, "none0")
	bad.PassThrough = true
	if err := reloadTo(g, bad); err == nil || !strings.Contains(err.Error(), "none0") || g.Status().PassThrough {
		t.Errorf("got %v", err)
	}
	wantOn(lab.LANInterface)
	started(t, on(lab.WANInterface), zerolog.Nop()) // which the first has let go
}
