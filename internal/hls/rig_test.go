package hls_test

import (
	"bytes"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/hls"
)

const (
	// patience ends a wait for something that should already have happened.
	patience    = 15 * time.Second
	segmentSize = 20_000
	// target is the target duration of every stream in these tests.
	target = 2 * time.Second
)

// clock stands still until it is moved.
type clock struct{ passed atomic.Int64 }

func (c *clock) now() time.Time {
	return time.Date(2025, 6, 20, 8, 0, 0, 0, time.UTC).Add(time.Duration(c.passed.Load()))
}

func (c *clock) advance(d time.Duration) { c.passed.Add(int64(d)) }

// origin is a web server that records what it is asked.
type origin struct {
	*httptest.Server
	clock *clock

	mu       sync.Mutex
	handlers map[string]http.HandlerFunc
	requests []*http.Request
}

func newOrigin(t *testing.T, c *clock, start func(http.Handler) *httptest.Server) *origin {
	o := &origin{clock: c, handlers: map[string]http.HandlerFunc{}}
	o.Server = start(o)
	t.Cleanup(func() {
		o.CloseClientConnections()
		o.Close()
	})
	return o
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.mu.Lock()
	o.requests = append(o.requests, r.Clone(r.Context()))
	h := o.handlers[r.URL.Path]
	if h == nil {
		h = o.handlers["*"]
	}
	o.mu.Unlock()
	w.Header().Set("Date", o.clock.now().Format(http.TimeFormat))
	if h == nil {
		h = http.NotFound
	}
	h(w, r)
}

// handle answers a path, or with "*" all paths that have no handler.
func (o *origin) handle(path string, h http.HandlerFunc) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.handlers[path] = h
}

func (o *origin) put(path string, body []byte, header ...string) {
	o.handle(path, file(body, header...))
}

// asked returns the requests for a path, oldest first.
func (o *origin) asked(path string) (requests []*http.Request) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, r := range o.requests {
		if r.URL.Path == path {
			requests = append(requests, r)
		}
	}
	return requests
}

func (o *origin) wantFetches(t *testing.T, path string, want int) {
	t.Helper()
	if got := len(o.asked(path)); got != want {
		t.Errorf("the origin was asked for %s %d times, want %d", path, got, want)
	}
}

// publish puts out /live.m3u8 and its segments, which differ by broadcast.
func (o *origin) publish(broadcast string, sequence int, names []string, header ...string) {
	for _, name := range names {
		o.put("/"+name, video(broadcast+name), header...)
	}
	o.put("/live.m3u8", playlist(sequence, names...))
}

var contentTypes = map[string]string{
	".m3u8": "application/vnd.apple.mpegurl", ".mpd": "application/dash+xml",
	".ts": "video/mp2t", ".m4s": "video/iso.segment", ".mp4": "video/mp4", ".html": "text/html",
}

// file serves a body as a file server would. Headers are names and values in turn.
func file(body []byte, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if kind := contentTypes[path.Ext(r.URL.Path)]; kind != "" {
			w.Header().Set("Content-Type", kind)
		}
		addHeaders(w.Header(), header)
		modified, _ := http.ParseTime(w.Header().Get("Last-Modified"))
		http.ServeContent(w, r, "", modified, bytes.NewReader(body))
	}
}

func addHeaders(h http.Header, pairs []string) {
	for i := 0; i < len(pairs); i += 2 {
		h.Add(pairs[i], pairs[i+1])
	}
}

// gated sends the first bytes of a body, and the rest once the gate is closed.
func gated(body []byte, first int, gate <-chan struct{}, sized bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "video/mp2t")
		if sized {
			w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		}
		_, _ = w.Write(body[:first])
		w.(http.Flusher).Flush()
		select {
		case <-gate:
			_, _ = w.Write(body[first:])
		case <-r.Context().Done():
			panic(http.ErrAbortHandler)
		}
	}
}

// bothFramings runs a test with Content-Length and with chunks.
func bothFramings(t *testing.T, test func(t *testing.T, sized bool)) {
	t.Run("sized", func(t *testing.T) { test(t, true) })
	t.Run("chunked", func(t *testing.T) { test(t, false) })
}

func video(seed string) []byte { return noise(seed, segmentSize) }

func noise(seed string, size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(seed))).Read(b)
	return b
}

func numbered(format string, first, count int) (names []string) {
	for i := range count {
		names = append(names, fmt.Sprintf(format, first+i))
	}
	return names
}

// playlist lists segments. A line that starts with # is copied as it is.
func playlist(sequence int, lines ...string) []byte {
	b := fmt.Appendf(nil, "#EXTM3U\n#EXT-X-VERSION:6\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:%d\n", sequence)
	for _, line := range lines {
		if !strings.HasPrefix(line, "#") {
			b = append(b, "#EXTINF:2.000,\n"...)
		}
		b = append(b, line+"\n"...)
	}
	return b
}

// viewer is an HTTP client of one address.
type viewer struct {
	t      *testing.T
	base   string
	client *http.Client
}

func newViewer(t *testing.T, base string, secure *tls.Config) *viewer {
	transport := &http.Transport{DisableCompression: true, TLSClientConfig: secure, MaxIdleConnsPerHost: 32}
	t.Cleanup(transport.CloseIdleConnections)
	return &viewer{t: t, base: base, client: &http.Client{
		Transport: transport, Timeout: 2 * patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// reply is a response whose body may still be arriving.
type reply struct {
	status int
	header http.Header
	body   []byte
	err    error
	rest   io.ReadCloser
}

// begin returns once the head has come. It may be called from any goroutine.
func (v *viewer) begin(method, path string, body io.Reader, header ...string) *reply {
	req, err := http.NewRequestWithContext(v.t.Context(), method, v.base+path, body)
	if err != nil {
		return &reply{err: err}
	}
	addHeaders(req.Header, header)
	if host := req.Header.Get("Host"); host != "" {
		req.Host = host
	}
	resp, err := v.client.Do(req) //nolint:bodyclose // finish closes it
	if err != nil {
		return &reply{err: err}
	}
	return &reply{status: resp.StatusCode, header: resp.Header, rest: resp.Body}
}

func (r *reply) read(n int) *reply {
	if r.err == nil {
		b := make([]byte, n)
		n, r.err = io.ReadFull(r.rest, b)
		r.body = append(r.body, b[:n]...)
	}
	return r
}

func (r *reply) finish() *reply {
	if r.err == nil {
		var b []byte
		b, r.err = io.ReadAll(r.rest)
		r.body = append(r.body, b...)
	}
	if r.rest != nil {
		r.rest.Close()
	}
	return r
}

func (r *reply) want(t *testing.T, status int, body []byte) *reply {
	t.Helper()
	if r.err != nil || r.status != status || !bytes.Equal(r.body, body) {
		t.Errorf("got status %d, %d bytes %.24q, error %v; want %d, %d bytes %.24q",
			r.status, len(r.body), r.body, r.err, status, len(body), body)
	}
	return r
}

func (r *reply) wantHeader(t *testing.T, name, want string) *reply {
	t.Helper()
	if got := strings.Join(r.header.Values(name), ", "); got != want {
		t.Errorf("%s is %q, want %q", name, got, want)
	}
	return r
}

func (v *viewer) get(path string, header ...string) *reply {
	return v.begin(http.MethodGet, path, nil, header...).finish()
}

// started returns once the first n bytes have come.
func (v *viewer) started(path string, n int, header ...string) *reply {
	v.t.Helper()
	r := v.begin(http.MethodGet, path, nil, header...).read(n)
	if r.err != nil {
		v.t.Errorf("the start of %s: %v", path, r.err)
	}
	return r
}

// load fetches a path that must exist.
func (v *viewer) load(path string, header ...string) *reply {
	v.t.Helper()
	r := v.get(path, header...)
	if r.err != nil || r.status != http.StatusOK {
		v.t.Fatalf("%s: status %d, error %v", path, r.status, r.err)
	}
	return r
}

func (v *viewer) want(path string, body []byte, header ...string) *reply {
	v.t.Helper()
	return v.get(path, header...).want(v.t, http.StatusOK, body)
}

// watch loads /live.m3u8 and checks segments that publish put out.
func (v *viewer) watch(broadcast string, names []string) {
	v.t.Helper()
	v.load("/live.m3u8")
	for _, name := range names {
		v.want("/"+name, video(broadcast+name))
	}
}

// rig is a viewer, a proxy and an origin on loopback.
type rig struct {
	*viewer
	clock  *clock
	origin *origin
	proxy  *hls.Proxy
}

func newRig(t *testing.T, options ...func(*hls.Config)) *rig {
	t.Helper()
	r := &rig{clock: &clock{}}
	r.origin = newOrigin(t, r.clock, httptest.NewServer)
	cfg := hls.Config{
		Origins: []hls.Origin{{Prefix: "/", URL: parseURL(t, r.origin.URL)}},
		Memory:  64 << 20, Policy: "slw", Log: zerolog.Nop(), Now: r.clock.now,
		HeaderTimeout: 4 * patience, IdleTimeout: 4 * patience,
	}
	for _, option := range options {
		option(&cfg)
	}
	var err error
	if r.proxy, err = hls.New(cfg); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.proxy.Close() })
	r.viewer = newViewer(t, "http://"+r.serve(t, listen(t), nil), nil)
	return r
}

// liveRig has seen a live playlist that lists 7.ts to 9.ts.
func liveRig(t *testing.T, options ...func(*hls.Config)) *rig {
	t.Helper()
	r := newRig(t, options...)
	r.origin.publish("", 7, numbered("%d.ts", 7, 3))
	r.load("/live.m3u8")
	return r
}

func withMemory(size int64) func(*hls.Config) {
	return func(c *hls.Config) { c.Memory = size }
}

func (r *rig) serve(t *testing.T, l net.Listener, secure *tls.Config) (address string) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = r.proxy.Serve(l, secure)
	}()
	t.Cleanup(func() {
		r.proxy.Close()
		<-done
	})
	return l.Addr().String()
}

func listen(t *testing.T) net.Listener {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func parseURL(t *testing.T, text string) *url.URL {
	t.Helper()
	u, err := url.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// crowd starts n requests at once. Its result waits for their replies.
func crowd(n int, request func(i int) *reply) (wait func() []*reply) {
	replies := make([]*reply, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { replies[i] = request(i) })
	}
	return func() []*reply {
		wg.Wait()
		return replies
	}
}
