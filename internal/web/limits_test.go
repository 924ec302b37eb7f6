package web_test

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/web"
	"slwcache/internal/web/manifest"

	"slwcache/internal/testenv"
)

// transcript is a log that can be read while it is written.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *transcript) attach(cfg *web.Config) { cfg.Log = zerolog.New(l) }

func (l *transcript) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *transcript) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// say writes on a new connection, and leaves it open.
func (v *viewer) say(text string) net.Conn {
	_, address, _ := strings.Cut(v.base, "://")
	c, err := networkOf(v.t).dial(v.t.Context(), "tcp", address)
	if err != nil {
		v.t.Fatal(err)
	}
	v.t.Cleanup(func() { c.Close() })
	_ = c.SetDeadline(time.Now().Add(patience))
	_, _ = io.WriteString(c, text) // it may be refused half-way
	return c
}

func wantLast(t *testing.T, c net.Conn, start string) {
	t.Helper()
	if got, err := io.ReadAll(c); errors.Is(err, os.ErrDeadlineExceeded) || !strings.HasPrefix(string(got), start) {
		t.Errorf("got %.40q and %v, want %q and the end", got, err, start)
	}
}

// secureViewer has a listener of its own, with TLS.
func (r *rig) secureViewer(t *testing.T) *viewer {
	issuer := httptest.NewTLSServer(nil)
	defer issuer.Close()
	trust := issuer.Client().Transport.(*http.Transport).TLSClientConfig
	return newViewer(t, "https://"+r.serve(t, listen(t), &tls.Config{Certificates: issuer.TLS.Certificates}), trust)
}

// A GET for video stays in the proxy's own loop, and any other request goes to net/http.
var starts = []string{"GET /9.ts HTTP/1.1\r\nHost: a\r\n", "POST /form HTTP/1.1\r\nHost: a\r\n"}

func TestLongHeadersAreRefused(t *testing.T) {
	t.Parallel()
	r, long := liveRig(t), strings.Repeat("x", 40<<10)
	for _, text := range []string{"GET /" + long, starts[0] + "A: " + long, starts[1] + "A: " + long, starts[0] + strings.Repeat("A: b\r\n", 7000)} {
		wantLast(t, r.say(text), "HTTP/1.1 431")
	}
	r.origin.put("/9.ts", video("9"), "A", long)
	if got := r.get("/9.ts"); got.status != http.StatusBadGateway {
		t.Errorf("an origin's long header: status %d", got.status)
	}
}

func TestLongManifestIsNeitherAwaitedNorKept(t *testing.T) {
	t.Parallel()
	body := append(playlist(0, "0.ts"), strings.Repeat("#\n", manifest.MaxBytes/2+1<<19)...)
	for _, sized := range []bool{true, false} {
		r, gate := newRig(t), make(chan struct{})
		r.origin.handle("/live.m3u8", gated(body, len(body)-1, gate, sized))
		underWay := r.started("/live.m3u8", 1000)
		close(gate)
		underWay.finish().want(t, http.StatusOK, body)
		if s := r.proxy.Stats(); s.MemoryUsed != 0 || s.Passed["too_large"] != 1 || !r.warned("large_manifest") {
			t.Errorf("with a length %v: %+v", sized, s)
		}
	}
}

func TestSlowSendersAreClosed(t *testing.T) {
	virtual(t, func(t *testing.T) {
		r := newRig(t, func(c *web.Config) { c.ClientTimeout = time.Second })
		silent, direct, other, handshake := r.say(""), r.say(starts[0]), r.say(starts[1]), r.secureViewer(t).say("")
		wantLast(t, direct, "HTTP/1.1 408")
		for _, c := range []net.Conn{silent, other, handshake} {
			wantLast(t, c, "")
		}
	})
}

func TestSlowReaderLosesItsPlace(t *testing.T) {
	virtual(t, func(t *testing.T) {
		for _, request := range []string{starts[0] + "\r\n", "GET /9.ts HTTP/1.0\r\nHost: a\r\n\r\n"} {
			r := newRig(t, func(c *web.Config) { c.ClientTimeout, c.MaxConnections = time.Second, 1 })
			body := make([]byte, 1<<20)
			r.origin.put("/9.ts", body)
			r.origin.put("/page", nil)
			stalled := r.say(request)
			testenv.Eventually(t, "the fetch has begun", func() bool { return len(r.origin.asked("/9.ts")) > 0 })
			testenv.Eventually(t, "there is room", func() bool { return r.get("/page").status == http.StatusOK })
			if n, _ := io.Copy(io.Discard, stalled); n >= int64(len(body)) {
				t.Errorf("the stalled client got all %d bytes", n)
			}
		}
	})
}

func TestConnectionPastTheLimitGets503(t *testing.T) {
	virtual(t, func(t *testing.T) {
		log := &transcript{}
		r := liveRig(t, log.attach, func(c *web.Config) { c.MaxConnections = 1 })
		silent := r.say("")
		for _, start := range starts {
			wantLast(t, r.say(start+"\r\n"), "HTTP/1.1 503")
		}
		wantLast(t, silent, "")
		r.want("/9.ts", video("9.ts"))

		secure := r.secureViewer(t)
		admitted := secure.say("")
		secure.get("/9.ts").want(t, http.StatusServiceUnavailable, []byte("slwcache: too many connections\n"))
		admitted.Close()
		testenv.Eventually(t, "there is room", func() bool { return secure.get("/9.ts").status == http.StatusOK })
		if n := strings.Count(log.String(), "too many are open"); n != 1 {
			t.Errorf("%d warnings", n)
		}
	})
}

func TestViewersAreLoggedOnlyIfAskedFor(t *testing.T) {
	for _, logged := range []bool{false, true} {
		log := &transcript{}
		r := newRig(t, log.attach, func(c *web.Config) { c.LogViewers = logged })
		r.origin.handle("/9.ts", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
		failed, garbled := r.say(starts[0]+"Connection: close\r\n\r\n"), r.secureViewer(t).say("no TLS\r\n")
		for _, c := range []net.Conn{failed, garbled} {
			wantLast(t, c, "")
			testenv.Eventually(t, "the log is as asked for", func() bool { return strings.Contains(log.String(), c.LocalAddr().String()) == logged })
		}
		if !strings.Contains(log.String(), "no answer from the origin") {
			t.Errorf("the log is %q", log)
		}
	}
}
