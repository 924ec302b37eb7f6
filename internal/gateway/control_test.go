package gateway

import (
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/config"
	"slwcache/internal/lab"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/testenv"
	"slwcache/internal/units"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// intercepted reports whether a viewer's connection to port 80 reaches its origin from another address.
func intercepted(t *testing.T, campus *lab.Campus) bool {
	t.Helper()
	origin, err := campus.WAN.Listen("tcp", netip.AddrPortFrom(lab.SourceAddr(false, 0).Addr(), 80).String())
	check(t, err)
	defer origin.Close()
	defer time.AfterFunc(30*time.Second, func() { origin.Close() }).Stop()
	viewer, err := campus.LAN.Dial(t.Context(), "tcp", origin.Addr().String())
	check(t, err)
	defer viewer.Close()
	// Not HTTP, since only a tunnel is dialled from the gateway's namespace.
	_, err = io.WriteString(viewer, "\x00\n")
	check(t, err)
	seen, err := origin.Accept()
	check(t, err)
	defer seen.Close()
	return !seen.RemoteAddr().(*net.TCPAddr).IP.Equal(viewer.LocalAddr().(*net.TCPAddr).IP)
}

func TestControlsReachTheLANTheInterceptorAndRTSP(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	everyone := []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0")}
	nothing := func(*config.Config) {}
	for name, c := range map[string]struct {
		atStart, atReload func(*config.Config)
		cached            bool
	}{
		"moved to the LAN":          {func(c *config.Config) { c.LAN = []string{lab.WANInterface} }, nothing, true},
		"pass-through":              {nothing, func(c *config.Config) { c.PassThrough = true }, false},
		"pass-through at the start": {func(c *config.Config) { c.PassThrough = true }, nil, false},
		"left alone":                {nothing, func(c *config.Config) { c.LeaveAlone = everyone }, false},
		"left alone at the start":   {func(c *config.Config) { c.LeaveAlone = everyone }, nil, false},
		"resumed":                   {func(c *config.Config) { c.PassThrough, c.LeaveAlone = true, everyone }, nothing, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const viewers = 3
			campus, err := lab.NewCampus(lab.CampusConfig{Viewers: viewers, Sources: 1})
			check(t, err)
			t.Cleanup(func() { campus.Close() })
			tv := newTV(t)
			with := func(change func(*config.Config)) config.Config {
				cfg := config.Config{LAN: []string{lab.LANInterface}, InterceptHTTP: true, RTSP: anyPort, RTSPOrigin: tv.URL(), Memory: 16 * units.MiB, EnterLAN: campus.Gateway.Do}
				change(&cfg)
				return cfg
			}
			g := started(t, with(c.atStart), zerolog.Nop())
			if c.atReload != nil {
				mustReload(t, g, with(c.atReload))
			}

			if intercepted(t, campus) != c.cached {
				t.Errorf("want port 80 intercepted: %v", c.cached)
			}
			audience, err := ppspplab.NewAudience(lab.Show{Viewers: viewers, Channels: 1, Duration: time.Second, LagLength: time.Second / 2, Seed: 1})
			check(t, err)
			check(t, audience.RunOn(t.Context(), campus))
			if hits := frontOf(g.Status(), "ppspp").Hits; (hits > 0) != c.cached {
				t.Errorf("PPSPP had %d hits", hits)
			}
			tune(t, g, tv)
			if tune(t, g, tv); (tv.Sessions() == 1) != c.cached {
				t.Errorf("two RTSP viewers have %d sessions at the origin", tv.Sessions())
			}
			if c.cached {
				wantPurged(t, g)
			}
		})
	}
}

func wantPurged(t *testing.T, g *Gateway) {
	t.Helper()
	channels := g.Status().Channels
	if len(channels) != 2 {
		t.Errorf("want a channel of PPSPP and one of RTSP, got %+v", channels)
	}
	for _, c := range channels {
		if !g.Purge(c.ID) {
			t.Errorf("no front purged %s", c.ID)
		}
	}
}
