package web_test

import (
	"bytes"
	"net/http"
	"runtime"
	"strconv"
	"testing"
	"time"

	"slwcache/internal/web"

	"slwcache/internal/testenv"
)

func TestOneFetchStreamsToAll(t *testing.T) {
	bothFramings(t, func(t *testing.T, sized bool) {
		const clients, first = 200, 188
		r := liveRig(t)
		body, gate := noise("", 200_000), make(chan struct{})
		r.origin.handle("/9.ts", gated(body, first, gate, sized))
		replies := crowd(clients, func(int) *reply { return r.started("/9.ts", first) })()
		close(gate)
		for _, got := range replies {
			got.finish().want(t, http.StatusOK, body)
		}
		r.want("/9.ts", body)
		r.origin.wantFetches(t, "/9.ts", 1)
		if s := r.proxy.Stats(); s.Misses != 1 || s.Coalesced < clients-1 {
			t.Errorf("counts are %+v, want one miss and the rest coalesced", s.Counts)
		}
	})
}

func TestOpenRangesJoinTheFetch(t *testing.T) {
	r := liveRig(t)
	gate := make(chan struct{})
	r.origin.handle("/9.ts", gated(video("9"), 1000, gate, true))
	replies := crowd(5, func(int) *reply { return r.started("/9.ts", 1000, "Range", "bytes=0-") })()
	close(gate)
	for _, got := range replies {
		got.finish().want(t, http.StatusPartialContent, video("9"))
	}
	r.origin.wantFetches(t, "/9.ts", 1)
}

func TestFetchOutlivesItsFirstClient(t *testing.T) {
	r := liveRig(t)
	gate := make(chan struct{})
	r.origin.handle("/9.ts", gated(video("9"), 1000, gate, true))
	first := r.started("/9.ts", 1000)
	others := crowd(9, func(int) *reply { return r.started("/9.ts", 1000) })()
	first.rest.Close()
	r.want("/8.ts", video("8.ts"))
	close(gate)
	for _, got := range others {
		got.finish().want(t, http.StatusOK, video("9"))
	}
	r.origin.wantFetches(t, "/9.ts", 1)
}

func TestStalledClientHoldsNobodyUp(t *testing.T) {
	// Both bodies are larger than the buffers of a socket.
	for name, memory := range map[string]int64{"kept": 512 << 20, "too large to keep": 4 << 20} {
		t.Run(name, func(t *testing.T) {
			bothFramings(t, func(t *testing.T, sized bool) {
				r := liveRig(t, withMemory(memory))
				body, gate := noise("", 12<<20), make(chan struct{})
				r.origin.handle("/9.ts", gated(body, 1000, gate, sized))
				stalled, brisk := r.started("/9.ts", 1000), r.started("/9.ts", 1000)
				close(gate)
				brisk.finish().want(t, http.StatusOK, body)
				if stalled.finish(); stalled.err == nil || !bytes.HasPrefix(body, stalled.body) {
					stalled.want(t, http.StatusOK, body)
				}
			})
		})
	}
}

func TestSilentOriginReleasesEveryWaiter(t *testing.T) {
	for name, handler := range map[string]http.HandlerFunc{
		"no head":      func(_ http.ResponseWriter, req *http.Request) { <-req.Context().Done() },
		"half a body":  gated(video("9"), 1000, nil, true),
		"hangs up":     func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"half, chunks": gated(video("9"), 1000, nil, false),
	} {
		t.Run(name, func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				r := liveRig(t, func(c *web.Config) { c.HeaderTimeout, c.IdleTimeout = 2*time.Second, 2*time.Second })
				r.origin.handle("/9.ts", handler)
				replies := make(chan *reply, 10)
				crowd(cap(replies), func(int) *reply { replies <- r.get("/9.ts"); return nil })
				testenv.Eventually(t, "all are released", func() bool { return len(replies) == cap(replies) })
				for range cap(replies) {
					if got := <-replies; got.err == nil && got.status < http.StatusInternalServerError {
						t.Errorf("got status %d and %d bytes, want a failure", got.status, len(got.body))
					}
				}
				r.origin.put("/9.ts", video("9"))
				r.want("/9.ts", video("9"))
			})
		})
	}
}

// cutShort sends 400 bytes of 1000 and closes the connection.
func cutShort(body []byte, head string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := w.(http.Hijacker).Hijack()
		if err != nil {
			return
		}
		defer conn.Close()
		_, _ = conn.Write(append([]byte("HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\n"+head), body[:400]...))
	}
}

func TestTruncatedBodyIsNeverWhole(t *testing.T) {
	for path, body := range map[string][]byte{
		"/9.ts": noise("", 1000), "/other.m3u8": playlist(0, numbered("x%d.ts", 0, 50)...), "/page.html": noise("", 1000),
	} {
		for framing, head := range map[string]string{
			"sized":   "Content-Length: " + strconv.Itoa(len(body)) + "\r\n\r\n",
			"chunked": "Transfer-Encoding: chunked\r\n\r\n190\r\n",
		} {
			t.Run(framing+path, func(t *testing.T) {
				r := liveRig(t)
				r.origin.handle(path, cutShort(body, head))
				for _, got := range crowd(5, func(int) *reply { return r.get(path) })() {
					if got.err == nil && got.status == http.StatusOK {
						t.Errorf("%d bytes were presented as whole", len(got.body))
					}
				}
				r.origin.put(path, body)
				r.want(path, body)
			})
		}
	}
}

func TestBodyEndedByCloseIsNotStored(t *testing.T) {
	r := liveRig(t)
	r.origin.handle("/9.ts", cutShort(video("9"), "Connection: close\r\n\r\n"))
	r.get("/9.ts")
	r.origin.put("/9.ts", video("9"))
	r.want("/9.ts", video("9"))
}

func TestObjectTooLargeToKeepIsStreamed(t *testing.T) {
	bothFramings(t, func(t *testing.T, sized bool) {
		const memory = 2 << 20
		r := liveRig(t, withMemory(memory))
		body, gate := noise("", 3*memory), make(chan struct{})
		r.origin.handle("/9.ts", gated(body, 2*memory, gate, sized))
		replies := crowd(3, func(int) *reply { return r.started("/9.ts", 2*memory) })()
		if used := r.proxy.Stats().MemoryUsed; used > memory {
			t.Errorf("%d bytes in use, over the limit of %d", used, memory)
		}
		close(gate)
		for _, got := range replies {
			got.finish().want(t, http.StatusOK, body)
		}
		r.origin.put("/9.ts", body)
		r.want("/9.ts", body)
		r.get("/9.ts", "Range", "bytes=5000000-5000099").want(t, http.StatusPartialContent, body[5000000:5000100])
	})
}

func TestEvictionDoesNotChangeBytesBeingSent(t *testing.T) {
	const memory, size, count = 4 << 20, 200_000, 60
	r := newRig(t, withMemory(memory))
	names := numbered("%d.ts", 0, count)
	r.origin.put("/live.m3u8", playlist(0, names...))
	r.origin.handle("*", func(w http.ResponseWriter, req *http.Request) { file(noise(req.URL.Path, size))(w, req) })
	r.load("/live.m3u8")
	crowd(8, func(client int) *reply {
		for i := range count {
			path := "/" + names[(i+client/2*7)%count]
			r.want(path, noise(path, size))
			if used := r.proxy.Stats().MemoryUsed; used > memory {
				t.Errorf("%d bytes in use, over the limit of %d", used, memory)
			}
		}
		return nil
	})()
}

// If failures kept their memory, none would be left for the last segment.
func TestFailuresLeakNoMemory(t *testing.T) {
	const memory, size = 4 << 20, 200_000
	r := liveRig(t, withMemory(memory))
	body := noise("", size)
	r.origin.handle("/7.ts", cutShort(body, "Content-Length: "+strconv.Itoa(size)+"\r\n\r\n"))
	r.origin.put("/8.ts", body, "Cache-Control", "no-cache")
	for range 3 * memory / size {
		r.get("/7.ts")
		r.started("/8.ts", 1).rest.Close()
		r.clock.advance(time.Millisecond)
	}
	testenv.Eventually(t, "memory is given back", func() bool { return r.proxy.Stats().MemoryUsed < 3*size })
	r.origin.put("/9.ts", body)
	r.want("/9.ts", body)
	r.want("/9.ts", body)
	r.origin.wantFetches(t, "/9.ts", 1)
}

func TestCloseLeavesNoGoroutines(t *testing.T) {
	before := runtime.NumGoroutine()
	t.Run("in mid-stream", func(t *testing.T) {
		r := liveRig(t)
		r.want("/7.ts", video("7.ts"))
		r.origin.handle("*", gated(video("9"), 1000, nil, true))
		r.origin.handle("/9.ts", gated(video("9"), 1000, nil, true))
		replies := []*reply{r.started("/9.ts", 1000), r.started("/9.ts", 1000), r.started("/download", 1000)}
		if err := r.proxy.Close(); err != nil {
			t.Error(err)
		}
		for _, got := range replies {
			if got.finish().err == nil {
				t.Error("a body cut by Close was presented as whole")
			}
		}
	})
	testenv.Eventually(t, "the goroutines end", func() bool { return runtime.NumGoroutine() <= before })
}
