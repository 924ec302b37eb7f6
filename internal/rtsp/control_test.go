package rtsp_test

import (
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/auth"
	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/rtsp"
	"slwcache/internal/testenv"
)

func TestPurgeDropsThePastAndPlayGoesOn(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{}, options{})
		live := r.open("").play()
		first := live.frames(100)[0].frame
		if r.Purge("/tv/other") || r.Stats().MemoryUsed == 0 {
			w.Fatal("another channel's purge has found or dropped something")
		}
		purged := time.Now()
		if !r.Purge(r.Stats().Channels[0].Name) {
			w.Fatal("the channel was not found")
		}
		live.reach(r.origin.now() + 25)
		live.loses(2 * group)
		s := r.Stats()
		if held := s.Channels[0].Windows; len(held) != 1 || held[0].From.Before(purged) || s.MemoryUsed != held[0].Bytes {
			w.Errorf("%d bytes are held, in %+v", s.MemoryUsed, held)
		}
		r.open("").expect(457, "PLAY", r.clock(first+group))
		r.warns()
	})
}

func TestViewersBypassTheCacheAndComeBack(t *testing.T) {
	each(t, map[string]bool{"pass-through": true, "left alone": false}, func(w *world, all bool) {
		r := w.rig(tv{}, options{})
		bypass := func(on bool) {
			r.PassThrough(on && all)
			r.LeaveAlone([]netip.Prefix{netip.MustParsePrefix(map[bool]string{true: viewerAddress + "/32", false: "192.0.2.0/24"}[on && !all])})
			time.Sleep(5 * time.Second)
		}
		bypass(true)
		a, b := r.open("").play(), r.open("").play()
		b.playsOn(20)
		if s := r.Stats(); s.Upstream != 2 || s.MemoryUsed != 0 || s.Hits != 0 || len(s.Channels[0].Windows) != 0 {
			w.Errorf("%+v", s)
		}
		bypass(false)
		if s := r.Stats(); s.Upstream != 1 || r.origin.Sessions() != 3 {
			w.Errorf("%d sessions so far, %+v", r.origin.Sessions(), s)
		}
		bypass(true)
		// The channel is recorded on for those who are not left alone.
		if s := r.Stats(); s.Upstream != map[bool]int{true: 2, false: 3}[all] || r.origin.Sessions() != 5 || len(s.Channels[0].Windows) != 1 {
			w.Errorf("%d sessions so far, %+v", r.origin.Sessions(), s)
		}
		a.loses(2 * group)
		b.loses(2 * group)
		b.expect(200, "PAUSE")
		paused := b.last().frame
		time.Sleep(time.Second)
		b.play().startsAt(paused, paused)
	})
}

func TestAViewerWhoBypassesPlaysUnderItsOwnLogin(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{Auth: []auth.VerifyMethod{auth.VerifyMethodBasic}}, options{})
		r.PassThrough(true)
		ann, bob := r.dial(""), r.dial("")
		ann.Login, bob.Login = "ann:ann-secret", "bob:bob-secret"
		ann.setup()
		bob.expect(200, "DESCRIBE")
		ann.play().playsOn(5)
		if got := r.origin.Plays(); !slices.Equal(got, []rtsplab.Play{{User: "ann"}}) {
			w.Errorf("it has played as %v", got)
		}
	})
}

func TestStatsHaveTheViewersShifts(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{}, options{})
		r.record(125)
		r.open("?shift=4s").play()
		lags := r.Stats().Channels[0].Lags
		if len(lags) != 2 || lags[0].To > 2*time.Second || lags[1].To < 4*time.Second || lags[0].Fraction != 0.5 || lags[1].Fraction != 0.5 {
			w.Errorf("%+v", lags)
		}
	})
}

func TestViewersAreLoggedOnlyIfAskedFor(t *testing.T) {
	virtual(t, func(w *world) {
		for _, logged := range []bool{false, true} {
			r := w.rig(tv{}, options{Config: rtsp.Config{LogViewers: logged}})
			r.dial("/missing").expect(404, "DESCRIBE")
			r.dial("?shift=soon").expect(400, "DESCRIBE")
			r.open("?shift=1h").expect(457, "PLAY")
			if lines, named := r.log.count("\n"), r.log.count(viewerAddress); lines != 3 || named != map[bool]int{true: 3}[logged] {
				w.Errorf("with LogViewers %v, %d of %d lines name the viewer", logged, named, lines)
			}
		}
	})
}

func TestConnectionPastTheLimitGets503(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{}, options{Config: rtsp.Config{MaxConnections: 1}})
		admitted := r.open("").play()
		if res := r.dial("").expect(503, "OPTIONS"); len(res.Header["CSeq"]) != 1 {
			w.Errorf("header: %v", res.Header)
		}
		admitted.playsOn(5)
		r.warns("connections")
		admitted.conn.Close()
		testenv.Eventually(w, "there is room", func() bool { return r.dial("").request("OPTIONS", admitted.URL).StatusCode == base.StatusOK })
	})
}

func TestRequestsPastALimitAreRefused(t *testing.T) {
	const start = "OPTIONS rtsp://a/ RTSP/1.0\r\nCSeq: 1\r\n"
	type exchange struct {
		request, answer string
		takes           time.Duration
	}
	each(t, map[string]exchange{
		"long URL":           {"OPTIONS rtsp://a/" + strings.Repeat("x", 3000), "RTSP/1.0 400", 0},
		"long line":          {start + "A: " + strings.Repeat("x", 3000), "RTSP/1.0 400", 0},
		"many lines":         {start + strings.Repeat("A: b\r\n", 300), "RTSP/1.0 400", 0},
		"long body":          {start + "Content-Length: 200000\r\n\r\n", "RTSP/1.0 400", 0},
		"long tunnel header": {"GET / HTTP/1.1\r\nA: " + strings.Repeat("x", 40<<10), "RTSP/1.0 400", 0},
		"slow":               {start, "RTSP/1.0 408", time.Minute},
		"slow tunnel":        {"GET / HTTP/1.1\r\n", "RTSP/1.0 408", time.Minute},
		"silent":             {"", "", time.Minute},
	}, func(w *world, c exchange) {
		conn, err := w.host().DialContext(w.Context(), "tcp", w.rig(tv{}, options{}).Addr().String())
		w.must(err)
		defer conn.Close()
		began := time.Now()
		w.must(conn.SetDeadline(began.Add(2 * time.Minute)))
		_, err = io.WriteString(conn, c.request)
		w.must(err)
		if got, err := io.ReadAll(conn); err != nil || !strings.HasPrefix(string(got), c.answer) || time.Since(began) != c.takes {
			w.Errorf("got %q and %v after %v, want %+v", got, err, time.Since(began), c)
		}
	})
}

// It takes the race detector to fail for sure.
func TestViewersAtOneAddressSetUpAtOnce(t *testing.T) {
	virtual(t, func(w *world) {
		w.udp = true
		r := w.rig(tv{}, options{})
		var viewers []*viewer
		for range 24 {
			v := r.dial("")
			w.must(v.Describe())
			viewers = append(viewers, v)
		}
		for _, v := range viewers {
			w.must(v.Send("SETUP", v.Tracks[0], v.transport(0), "User-Agent: GStreamer/1.22"))
		}
		for _, v := range viewers {
			if res, err := v.Response(); err != nil || res.StatusCode != base.StatusOK {
				w.Errorf("got %v, %v", res, err)
			}
		}
	})
}
