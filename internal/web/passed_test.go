package web_test

import (
	"io"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"slwcache/internal/web"
)

func impatient(c *web.Config) { c.HeaderTimeout, c.IdleTimeout = time.Second, time.Second }

// after answers once some time has passed.
func after(d time.Duration, h http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-time.After(d):
			h(w, r)
		case <-r.Context().Done():
		}
	}
}

// verbatim sends bytes that need not be HTTP, and hangs up.
func verbatim(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		c, _, _ := http.NewResponseController(w).Hijack()
		_, _ = io.WriteString(c, text)
		c.Close()
	}
}

func TestPassedRequestsHaveTheOriginsTimeouts(t *testing.T) {
	virtual(t, func(t *testing.T) {
		r := newRig(t, impatient)
		r.origin.handle("*", after(3*time.Second, file([]byte("late"))))
		for _, path := range []string{"/1.ts", "/live.m3u8", "/page"} {
			r.wantStatus(path, http.StatusGatewayTimeout, "Cookie", "a=b")
		}
		r.want("/live.m3u8?_HLS_msn=4", []byte("late"), "Cookie", "a=b")
		r.origin.handle("/2.ts", gated(video(""), 1000, nil, true))
		began := time.Now()
		if got := r.get("/2.ts", "Cookie", "a=b"); got.err == nil || time.Since(began) != time.Second {
			t.Errorf("a body that stalls ends after %v with %v", time.Since(began), got.err)
		}
	})
}

func TestWhatIsSlowByNatureHasNoTimeout(t *testing.T) {
	virtual(t, func(t *testing.T) {
		r, text := newRig(t, impatient), []byte("at last")
		r.origin.handle("/upload", func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			_, _ = w.Write(body)
		})
		slow, feed := io.Pipe()
		time.AfterFunc(3*time.Second, func() {
			_, _ = feed.Write(text)
			feed.Close()
		})
		r.begin(http.MethodPost, "/upload", slow).finish().want(t, http.StatusOK, text)

		r.origin.handle("/events", func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "text/event-stream")
			w.(http.Flusher).Flush()
			after(3*time.Second, func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(text) })(w, r)
		})
		r.want("/events", text)

		r.origin.handle("/poll", after(3*time.Second, file(text)))
		r.dialling(r.origin).want("/poll", text)
	})
}

func TestPassedStreamsAreCountedAsTheyFlow(t *testing.T) {
	virtual(t, func(t *testing.T) {
		r := newRig(t)
		r.origin.handle("/tv", gated(video(""), 5000, nil, false))
		defer r.started("/tv", 5000, "Authorization", "Basic YTpi").rest.Close()
		synctest.Wait()
		if got := r.proxy.Stats().BytesFetched; got != 5000 {
			t.Errorf("%d bytes are counted", got)
		}
	})
}

func TestSHOUTcastsStatusLineIsUnderstood(t *testing.T) {
	virtual(t, func(t *testing.T) {
		r := newRig(t)
		r.origin.handle("*", verbatim("ICY 200 OK\r\nicy-name:Jazz\r\ncontent-type:audio/mpeg\r\n\r\nsound"))
		r.want("/;", []byte("sound")).wantHeader(t, "Icy-Name", "Jazz")
	})
}
