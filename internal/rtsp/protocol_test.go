package rtsp_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/auth"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/pion/rtp"

	"slwcache/internal/testenv"
)

func TestCredentialsAreCheckedForEachViewer(t *testing.T) {
	each(t, map[string]auth.VerifyMethod{"Basic": auth.VerifyMethodBasic, "Digest": auth.VerifyMethodDigestMD5}, func(w *world, method auth.VerifyMethod) {
		r := w.rig(tv{Auth: []auth.VerifyMethod{method}}, options{})
		ann := r.dial("").as("ann:ann-secret").setup().play()
		for login, want := range map[string]base.StatusCode{"": 401, "ann:wrong": 401, "bob:ann-secret": 401, "bob:bob-secret": 200} {
			res := r.dial("").as(login).expect(want, "DESCRIBE")
			if login == "" && !strings.HasPrefix(fmt.Sprint(res.Header["WWW-Authenticate"]), "[Basic realm=") {
				w.Errorf("challenge: %v", res.Header)
			}
			if res := r.dial("").as(login).request("SETUP", ann.Tracks[0], ann.transport(0)); res.StatusCode != want {
				w.Errorf("SETUP as %q without DESCRIBE: status %d", login, res.StatusCode)
			}
		}
		w.udp = true
		r.dial("").as("bob:bob-secret").setup().play().playsOn(10)
		ann.playsOn(10)
		if n := r.origin.Sessions(); n != 1 {
			w.Errorf("%d upstream sessions", n)
		}
		r.origin.SetDown(true)
		r.dial("").as("ann:wrong").expect(502, "DESCRIBE")
		r.dial("").as("ann:ann-secret").expect(200, "DESCRIBE")
	})
}

func TestHeadersHaveTheStandardSpelling(t *testing.T) {
	virtual(t, func(w *world) {
		w.udp = true
		v := w.rig(tv{}, options{}).dial("")
		v.expect(200, "OPTIONS")
		v.setup().play("scale: 1")
		v.expect(200, "GET_PARAMETER")
		for _, want := range []string{"CSeq: 1\r", "CSeq: 6\r", "Public: ", "Content-Base: ", "Content-Type: application/sdp",
			"Content-Length: ", "Transport: ", "Session: ", "Range: ", "Scale: ", "RTP-Info: url="} {
			if v.conn.count("\r\n"+want) == 0 {
				w.Errorf("no %q in\n%s", want, &v.conn.text)
			}
		}
	})
}

func TestHTTPTunnelPlaysAndWebSocketIsRefused(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{}, options{})
		u := &base.URL{Scheme: "rtsp", Host: r.Addr().String(), Path: tvPath}
		setup := func(tunnel gortsplib.Tunnel) (*gortsplib.Client, error) {
			c := &gortsplib.Client{Scheme: u.Scheme, Host: u.Host, Tunnel: tunnel, DialContext: w.host().DialContext, Protocol: new(gortsplib.ProtocolTCP)}
			w.must(c.Start())
			w.Cleanup(c.Close)
			desc, _, err := c.Describe(u)
			w.must(err)
			return c, c.SetupAll(desc.BaseURL, desc.Medias)
		}
		if _, err := setup(gortsplib.TunnelWebSocket); err == nil || !strings.Contains(err.Error(), "461") {
			w.Errorf("WebSocket: %v", err)
		}
		c, err := setup(gortsplib.TunnelHTTP)
		w.must(err)
		var packets atomic.Int32
		c.OnPacketRTPAny(func(*description.Media, format.Format, *rtp.Packet) { packets.Add(1) })
		_, err = c.Play(nil)
		w.must(err)
		testenv.Eventually(w, "packets come", func() bool { return packets.Load() > 50 })
	})
}

func TestBadRequestsGetClearAnswers(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{}, options{})
		r.dial("/missing").expect(404, "DESCRIBE")
		r.dial("?shift=soon").expect(400, "DESCRIBE")
		r.dial("?playseek=2025").expect(400, "DESCRIBE")
		stranger := r.dial("")
		stranger.Session = "12345678"
		stranger.expect(454, "PLAY")
		v := r.open("")
		for _, header := range []string{"range: npt=x-", "range: npt=NaN-", "range: npt=1e300-", "range: npt=5-2", "range: clock=1-", "range: frames=1-",
			"scale: 0", "scale: NaN", "scale: fast"} {
			if res := v.request("PLAY", v.URL, header); res.StatusCode < 400 {
				w.Errorf("%s: status %d", header, res.StatusCode)
			}
		}
		v.play().playsOn(5)
	})
}

func TestDoneFollowsClose(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{}, options{})
		select {
		case <-r.Done():
			w.Fatal("done while it runs")
		default:
		}
		w.must(r.Close())
		<-r.Done()
		w.must(r.Err())
	})
}
