// Package endless shares a response that may never end, such as a channel in MPEG-TS or a radio station.
// One connection to the origin fills a tape, and each viewer follows that.
//
// A response without a length may as well be a file, which must not be served from its middle. So a
// viewer begins at the first byte, until the stream has shown itself live: see stream.live and stream.judge.
package endless

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/timeline"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/origin"
)

const (
	// maxStreams bounds the streams that are shared, the requests that others wait for, and the channels remembered.
	maxStreams = 1024
	// maxLead is how long after one request others for the same URL wait to see whether it is a stream.
	maxLead = time.Second
	// falseLength is the least Content-Length that servers give in place of none.
	falseLength = 1_000_000_000
)

// Config sets up a Hub.
type Config struct {
	Account   *cache.Account
	Timelines *timeline.Pool
	Client    *origin.Client
	Now       func() time.Time
	Count     func(front.Counts)
	Warn      func(reason, message, setting string)
	// Repeated is told when one broadcast comes for two requests with different keys.
	Repeated func(before, again *origin.Request, bytes int64)
}

// Hub is the streams that are being shared. It is safe for concurrent use.
type Hub struct {
	cfg     Config
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu       sync.Mutex // also guards each stream
	streams  map[cache.Key]*stream
	expected map[cache.Key]chan struct{}
	open     map[*stream]struct{} // those that have ended but have viewers too
	past     map[string]*pastChannel
}

// New returns a hub with no streams.
func New(cfg Config) *Hub {
	h := &Hub{cfg: cfg, streams: map[cache.Key]*stream{}, expected: map[cache.Key]chan struct{}{}, open: map[*stream]struct{}{}, past: map[string]*pastChannel{}}
	h.ctx, h.cancel = context.WithCancel(context.Background())
	return h
}

// Close hangs up on every origin.
func (h *Hub) Close() {
	h.mu.Lock()
	h.cancel() // under the lock, so that no stream starts after it
	h.mu.Unlock()
	h.running.Wait()
}

// Has reports whether a stream is being shared under a key, or is about to be.
func (h *Hub) Has(key cache.Key) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.streams[key] != nil || h.expected[key] != nil
}

// Expect has requests for a key wait a little for a stream, until one starts or done is called.
func (h *Hub) Expect(key cache.Key) (done func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.expect(key)
}

func (h *Hub) expect(key cache.Key) (done func()) {
	if h.streams[key] != nil || h.expected[key] != nil || len(h.expected) == maxStreams {
		return func() {}
	}
	known := make(chan struct{})
	h.expected[key] = known
	end := func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.expected[key] == known {
			h.arrived(key)
		}
	}
	timer := time.AfterFunc(maxLead, end)
	return func() {
		timer.Stop()
		end()
	}
}

func (h *Hub) arrived(key cache.Key) {
	if known := h.expected[key]; known != nil {
		close(known)
		delete(h.expected, key)
	}
}

// Purge closes to newcomers what may be a file, and reports whether a channel has the name. With "" any will do.
func (h *Hub) Purge(name string) bool {
	h.mu.Lock()
	for key, s := range h.streams {
		if !s.live() {
			delete(h.streams, key)
		}
	}
	h.mu.Unlock()
	return slices.ContainsFunc(h.Channels(), func(c Channel) bool { return name == "" || c.Name == name })
}

// Admits reports whether a stream may answer a request, and its answer others.
func Admits(q *origin.Request) bool {
	redirecting := []string{"X-Original-Url", "X-Rewrite-Url", "X-Http-Method-Override", "X-Forwarded-Host"}
	return q.Conn != nil && q.Method == http.MethodGet && q.PlainGet() && q.Whole && !q.Personal() && !q.Conditional() && !q.Control.OnlyIfCached &&
		!slices.ContainsFunc(redirecting, func(name string) bool { return q.Header[name] != nil })
}

// Unbounded reports whether a response is a whole body that may never end.
func Unbounded(resp *http.Response) bool {
	whole := resp.StatusCode == http.StatusOK || resp.StatusCode == http.StatusPartialContent && strings.HasPrefix(resp.Header.Get("Content-Range"), "bytes 0-")
	return whole && (resp.ContentLength < 0 || resp.ContentLength >= falseLength && !validated(resp.Header))
}

func validated(h http.Header) bool { return h["Etag"] != nil || h["Last-Modified"] != nil }

var (
	streamTypes = []string{
		"", "application/octet-stream", "binary/octet-stream", "video/mp2t", "video/mpeg", "video/mpegts", "video/x-mpegts", "video/vnd.dlna.mpeg-tts",
		"audio/mpeg", "audio/mp3", "audio/x-mpeg", "audio/aac", "audio/aacp", "audio/x-aac", "audio/mp2t",
	}
	headedTypes = []string{"video/x-flv", "application/ogg", "audio/ogg", "video/ogg"}
)

// Takes reports whether a response is one for Visit.Relay. Video says that its URL has the look of that.
func Takes(q *origin.Request, resp *http.Response, video bool) bool {
	if !Unbounded(resp) || resp.Trailer != nil || resp.Header["Content-Encoding"] != nil {
		return false
	}
	// Live streams say no-store to keep themselves off a browser's disk.
	h, name := resp.Header.Clone(), httpcache.MediaType(resp.Header)
	q.Site.TakeCookies(h)
	h.Set("Cache-Control", strings.ReplaceAll(strings.ToLower(strings.Join(h["Cache-Control"], ",")), "no-store", "no-cache"))
	return q.Shareable(h) && (slices.Contains(streamTypes, name) || video && !slices.Contains(headedTypes, name))
}
