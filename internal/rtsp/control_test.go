package rtsp_test

import (
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/auth"
	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"slwcache/internal/rtsp"
)

func TestPurgeDropsThePastAndPlayGoesOn(t *testing.T) {
	t.Parallel()
	r := newRig(t, false, &origin{}, rtsp.Config{})
	live := r.open("").play()
	first := live.frames(100)[0].frame
	if r.Purge("/tv/other") || r.Stats().MemoryUsed == 0 {
		t.Fatal("another channel's purge has found or dropped something")
	}
	purged := time.Now()
	if !r.Purge(r.Stats().Channels[0].Name) {
		t.Fatal("the channel was not found")
	}
	live.reach(r.origin.now() + 25)
	r.intact(live)
	s := r.Stats()
	if w := s.Channels[0].Windows; len(w) != 1 || w[0].From.Before(purged) || w[0].Bytes != s.MemoryUsed {
		t.Errorf("%d bytes are held, in %+v", s.MemoryUsed, w)
	}
	if calm() {
		r.open("").expect(457, "PLAY", r.clock(first+group))
	}
}

func TestViewersBypassTheCacheAndComeBack(t *testing.T) {
	t.Parallel()
	for name, bypass := range map[string]func(r *rig, on bool){
		"pass-through": func(r *rig, on bool) { r.PassThrough(on) },
		"left alone": func(r *rig, on bool) {
			r.LeaveAlone([]netip.Prefix{netip.MustParsePrefix(map[bool]string{true: "127.0.0.0/8", false: "192.0.2.0/24"}[on])})
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, false, &origin{}, rtsp.Config{})
			sessions := func(n int) {
				waitFor(t, "sessions with the origin", func() bool { return r.Stats().Upstream == n })
			}
			bypass(r, true)
			a, b := r.open("").play(), r.open("").play()
			r.playsOn(a, 20)
			r.playsOn(b, 20)
			if s := r.Stats(); s.Upstream != 2 || s.MemoryUsed != 0 || s.Hits != 0 {
				t.Errorf("%+v", s)
			}
			bypass(r, false)
			sessions(1)
			a.reach(r.origin.now() + group)
			plays := r.origin.plays.Load()
			bypass(r, true)
			waitFor(t, "a session for each viewer", func() bool { return r.origin.plays.Load() >= plays+2 })
			if name == "pass-through" {
				sessions(2)
			}
			for _, got := range []run{a, b} {
				got.reach(r.origin.now() + 2*group)
				r.intact(got)
			}
			if r.Stats().MemoryUsed == 0 {
				t.Error("the cache has gone")
			}
		})
	}
}

func TestAViewerWhoBypassesPlaysUnderItsOwnLogin(t *testing.T) {
	t.Parallel()
	r := newRig(t, false, &origin{methods: []auth.VerifyMethod{auth.VerifyMethodBasic}}, rtsp.Config{})
	r.PassThrough(true)
	ann, bob := r.dial(""), r.dial("")
	ann.login, bob.login = "ann:ann-secret", "bob:bob-secret"
	ann.setup()
	bob.expect(200, "DESCRIBE")
	r.playsOn(ann.play(), 5)
	_, asAnn := r.origin.logins.Load("ann")
	if _, asBob := r.origin.logins.Load("bob"); asBob || !asAnn {
		t.Errorf("played as ann: %v, as bob: %v", asAnn, asBob)
	}
}

func TestStatsHaveTheViewersShifts(t *testing.T) {
	t.Parallel()
	r := newRig(t, false, &origin{}, rtsp.Config{})
	r.record(125)
	r.open("?shift=4s").play()
	lags := r.Stats().Channels[0].Lags
	if len(lags) == 0 || calm() && (len(lags) != 2 || lags[0].To > 2*time.Second || lags[1].To < 4*time.Second || lags[0].Fraction != 0.5 || lags[1].Fraction != 0.5) {
		t.Errorf("%+v", lags)
	}
}

func TestViewersAreLoggedOnlyIfAskedFor(t *testing.T) {
	t.Parallel()
	for _, logged := range []bool{false, true} {
		r := newRig(t, false, &origin{}, rtsp.Config{LogViewers: logged})
		r.dial("/missing").expect(404, "DESCRIBE")
		r.dial("?shift=soon").expect(400, "DESCRIBE")
		r.open("?shift=1h").expect(457, "PLAY")
		if lines, named := r.log.count("\n"), r.log.count("127.0.0.1"); lines != 3 || named != map[bool]int{true: 3}[logged] {
			t.Errorf("with LogViewers %v, %d of %d lines name the viewer", logged, named, lines)
		}
	}
}

func TestConnectionPastTheLimitGets503(t *testing.T) {
	t.Parallel()
	r := newRig(t, false, &origin{}, rtsp.Config{MaxConnections: 1})
	admitted := r.open("").play()
	if res := r.dial("").expect(503, "OPTIONS"); calm() && len(res.Header["CSeq"]) != 1 {
		t.Errorf("header: %v", res.Header)
	}
	r.playsOn(admitted, 5)
	admitted.conn.Close()
	waitFor(t, "room", func() bool { return r.dial("").request("OPTIONS", admitted.url).StatusCode == base.StatusOK })
}

func TestRequestsPastALimitAreRefused(t *testing.T) {
	t.Parallel()
	const start = "OPTIONS rtsp://a/ RTSP/1.0\r\nCSeq: 1\r\n"
	r := newRig(t, false, &origin{}, rtsp.Config{ClientTimeout: 500 * time.Millisecond})
	for name, c := range map[string]struct{ request, answer string }{
		"long URL":           {"OPTIONS rtsp://a/" + strings.Repeat("x", 3000), "RTSP/1.0 400"},
		"long line":          {start + "A: " + strings.Repeat("x", 3000), "RTSP/1.0 400"},
		"many lines":         {start + strings.Repeat("A: b\r\n", 300), "RTSP/1.0 400"},
		"long body":          {start + "Content-Length: 200000\r\n\r\n", "RTSP/1.0 400"},
		"long tunnel header": {"GET / HTTP/1.1\r\nA: " + strings.Repeat("x", 40<<10), "RTSP/1.0 400"},
		"slow":               {start, "RTSP/1.0 408"},
		"slow tunnel":        {"GET / HTTP/1.1\r\n", "RTSP/1.0 408"},
		"silent":             {"", ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			conn, err := net.Dial("tcp", r.Addr().String())
			must(t, err)
			defer conn.Close()
			must(t, conn.SetDeadline(time.Now().Add(patience)))
			_, _ = io.WriteString(conn, c.request) // it may be refused half-way
			got, err := io.ReadAll(conn)
			if timeout, ok := err.(net.Error); ok && timeout.Timeout() || !strings.HasPrefix(string(got), c.answer) { //nolint:errorlint // straight from the socket
				t.Errorf("got %q and %v, want %q and the end", got, err, c.answer)
			}
		})
	}
}

// It takes the race detector to fail for sure.
func TestViewersAtOneAddressSetUpAtOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t, true, &origin{}, rtsp.Config{})
	var viewers []*viewer
	for range 24 {
		viewers = append(viewers, r.dial("").describe())
	}
	for _, v := range viewers {
		v.send("SETUP", v.controls[0], v.transport(0), "User-Agent: GStreamer/1.22")
	}
	for _, v := range viewers {
		if res := v.response("SETUP"); res.StatusCode != base.StatusOK {
			t.Errorf("status %d", res.StatusCode)
		}
	}
}
