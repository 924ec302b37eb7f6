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

	"slwcache/internal/rtsp"
)

func TestCredentialsAreCheckedForEachViewer(t *testing.T) {
	t.Parallel()
	for name, method := range map[string]auth.VerifyMethod{"Basic": auth.VerifyMethodBasic, "Digest": auth.VerifyMethodDigestMD5} {
		t.Run(name, func(t *testing.T) {
			bothTransports(t, func(t *testing.T, udp bool) {
				r := newRig(t, udp, &origin{methods: []auth.VerifyMethod{method}}, rtsp.Config{})
				as := func(login string) *viewer {
					v := r.dial("")
					v.login = login
					return v
				}
				ann := as("ann:ann-secret").setup().play()
				for _, login := range []string{"", "ann:wrong", "bob:ann-secret"} {
					res := as(login).expect(401, "DESCRIBE")
					if login == "" && !strings.HasPrefix(fmt.Sprint(res.Header["WWW-Authenticate"]), "[Basic realm=") {
						t.Errorf("challenge: %v", res.Header)
					}
					v := as(login)
					if res := v.request("SETUP", ann.controls[0], v.transport(0)); res.StatusCode != base.StatusUnauthorized {
						t.Errorf("SETUP as %q without DESCRIBE: status %d", login, res.StatusCode)
					}
				}
				v := as("bob:bob-secret")
				if res := v.request("SETUP", ann.controls[0], v.transport(0)); res.StatusCode != base.StatusOK {
					t.Errorf("SETUP without DESCRIBE: status %d", res.StatusCode)
				}
				r.playsOn(as("bob:bob-secret").setup().play(), 10)
				r.playsOn(ann, 10)
				if n := r.origin.plays.Load(); n != 1 {
					t.Errorf("%d upstream sessions", n)
				}
				r.origin.drop()
				if res := as("ann:wrong").request("DESCRIBE", ann.url); res.StatusCode == base.StatusOK {
					t.Error("a wrong password passes while the origin is away")
				}
			})
		})
	}
}

func TestHeadersHaveTheStandardSpelling(t *testing.T) {
	t.Parallel()
	v := newRig(t, true, &origin{}, rtsp.Config{}).dial("")
	v.expect(200, "OPTIONS")
	v.setup().play("scale: 1")
	v.expect(200, "GET_PARAMETER")
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, want := range []string{"CSeq: 1\r", "CSeq: 6\r", "Public: ", "Content-Base: ", "Content-Type: application/sdp",
		"Content-Length: ", "Transport: ", "Session: ", "Range: ", "Scale: ", "RTP-Info: url="} {
		if !strings.Contains(v.raw.String(), "\r\n"+want) {
			t.Errorf("no %q in\n%s", want, &v.raw)
		}
	}
}

func TestHTTPTunnelPlaysAndWebSocketIsRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t, false, &origin{}, rtsp.Config{})
	u := &base.URL{Scheme: "rtsp", Host: r.Addr().String(), Path: "/tv/one"}
	setup := func(tunnel gortsplib.Tunnel) (*gortsplib.Client, error) {
		c := &gortsplib.Client{Scheme: u.Scheme, Host: u.Host, Tunnel: tunnel, Protocol: new(gortsplib.ProtocolTCP)}
		must(t, c.Start())
		t.Cleanup(c.Close)
		desc, _, err := c.Describe(u)
		must(t, err)
		return c, c.SetupAll(desc.BaseURL, desc.Medias)
	}
	if _, err := setup(gortsplib.TunnelWebSocket); err == nil || !strings.Contains(err.Error(), "461") {
		t.Errorf("WebSocket: %v", err)
	}
	c, err := setup(gortsplib.TunnelHTTP)
	must(t, err)
	var packets atomic.Int32
	c.OnPacketRTPAny(func(*description.Media, format.Format, *rtp.Packet) { packets.Add(1) })
	_, err = c.Play(nil)
	must(t, err)
	waitFor(t, "packets", func() bool { return packets.Load() > 50 })
}

func TestBadRequestsGetClearAnswers(t *testing.T) {
	t.Parallel()
	r := newRig(t, false, &origin{}, rtsp.Config{})
	r.dial("/missing").expect(404, "DESCRIBE")
	r.dial("?shift=soon").expect(400, "DESCRIBE")
	r.dial("?playseek=2025").expect(400, "DESCRIBE")
	stranger := r.dial("")
	stranger.session = "12345678"
	stranger.expect(454, "PLAY")
	v := r.open("")
	for _, header := range []string{"range: npt=x-", "range: npt=NaN-", "range: npt=1e300-", "range: npt=5-2", "range: clock=1-", "range: frames=1-",
		"scale: 0", "scale: NaN", "scale: fast"} {
		if res := v.request("PLAY", v.url, header); res.StatusCode < 400 {
			t.Errorf("%s: status %d", header, res.StatusCode)
		}
	}
	r.playsOn(v.play(), 5)
}

func TestDoneFollowsClose(t *testing.T) {
	t.Parallel()
	r := newRig(t, false, &origin{}, rtsp.Config{})
	select {
	case <-r.Done():
		t.Fatal("done while it runs")
	default:
	}
	must(t, r.Close())
	<-r.Done()
	must(t, r.Err())
}
