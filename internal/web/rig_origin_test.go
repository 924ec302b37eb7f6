package web_test

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"slwcache/internal/lab/hlslab"
)

// origin is a web server that records what it is asked.
type origin struct {
	*httptest.Server
	site hlslab.Origin
}

func newOrigin(t *testing.T, c *clock, start func(http.Handler) *httptest.Server) *origin {
	o := &origin{site: hlslab.Origin{Now: c.now, Record: true}}
	if n := networkOf(t); n != nil {
		start = n.start
	}
	o.Server = start(&o.site)
	t.Cleanup(func() {
		o.CloseClientConnections()
		o.Close()
	})
	return o
}

// handle answers a path, or with "*" all paths that have no handler.
func (o *origin) handle(path string, h http.HandlerFunc) { o.site.Handle(path, h) }

func (o *origin) put(path string, body []byte, header ...string) {
	o.handle(path, file(body, header...))
}

// asked returns the requests for a path, oldest first.
func (o *origin) asked(path string) []*http.Request { return o.site.Asked(path) }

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

var file = hlslab.File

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
