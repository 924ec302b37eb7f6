package rewind

import (
	"bytes"
	"context"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"slwcache/internal/media/mpegts"
	"slwcache/internal/tv/catchup"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/share"
)

// An endless body is not recorded, so its past is the origin's to play. Whether it does shows only in
// the bytes. The two samples are taken in turn, since a login is often good for one connection.

const (
	sampleBytes = 256 << 10   // that are kept
	maxSampled  = 16 << 20    // that are read, to see whether a body ends
	sampleTime  = time.Second // likewise
	// ownStream is why an archive passes: a viewer who joined another's would miss its start.
	ownStream share.Reason = "not_shareable"
)

// sampler takes the start of a body that has no length, or a manifest or a redirect. Any other answer goes to the viewer, if there is one.
type sampler struct {
	*response
	viewer    http.ResponseWriter
	stop      context.CancelFunc
	timer     *time.Timer
	read      int
	forwarded bool
}

func (s *sampler) WriteHeader(status int) {
	if s.status != 0 || status < http.StatusOK {
		return
	}
	s.status = status
	switch {
	case status/100 == 3 && status != http.StatusNotModified, isManifest(s.header):
	case status == http.StatusOK && s.header.Get("Content-Length") == "" && isMedia(s.header):
		s.timer = time.AfterFunc(sampleTime, s.stop)
	case s.viewer != nil:
		s.forwarded = true
		maps.Copy(s.viewer.Header(), s.header)
		s.viewer.WriteHeader(status)
	default:
		s.stop()
	}
}

func (s *sampler) Write(p []byte) (int, error) {
	s.WriteHeader(http.StatusOK)
	if s.forwarded {
		return s.viewer.Write(p)
	}
	s.body.Write(p[:min(len(p), sampleBytes-s.body.Len())])
	if s.read += len(p); s.read > maxSampled {
		s.stop()
		return 0, errLongAnswer
	}
	return len(p), nil
}

func (s *sampler) Flush() {
	if s.forwarded {
		_ = http.NewResponseController(s.viewer).Flush() // a client that has gone fails the next write too
	}
}

func namesStream(file string) bool {
	return slices.Contains([]string{".m3u8", ".mpd", ".ts", ".flv"}, strings.ToLower(path.Ext(file)))
}

func isManifest(h http.Header) bool {
	name := httpcache.MediaType(h)
	return strings.HasSuffix(name, "mpegurl") || name == "application/dash+xml"
}

func isMedia(h http.Header) bool {
	name := httpcache.MediaType(h)
	return strings.HasPrefix(name, "video/") || strings.HasPrefix(name, "audio/") || name == "" || name == "application/ogg" || strings.HasSuffix(name, "octet-stream")
}

// sample asks for something briefly. It returns nil if the viewer, which may be nil, has been given the answer.
func (h *Handler) sample(q *share.Request, viewer http.ResponseWriter) (v *view) {
	ctx, stop := context.WithCancel(q.Context())
	defer stop()
	v = &view{q: q, response: response{header: http.Header{}}}
	s, brief := &sampler{response: &v.response, viewer: viewer, stop: stop}, &share.Request{Request: q.Copy(ctx, q.URL.RawQuery)}
	defer func() {
		if failure := recover(); failure != nil && (s.forwarded || failure != http.ErrAbortHandler) { //nolint:errorlint // as net/http compares it
			panic(failure)
		}
		if s.timer != nil {
			s.timer.Stop()
			v.endless = ctx.Err() != nil
		}
		if h.describe(v); s.forwarded {
			v = nil
		}
	}()
	if viewer == nil {
		h.cfg.Cache.Pass(s, brief, ownStream, h.cfg.ErrorLog)
	} else if reason := h.cfg.Cache.Answer(s, brief); reason != "" {
		h.cfg.Cache.Pass(s, brief, reason, h.cfg.ErrorLog)
	}
	return v
}

// serveOther answers a request for the past of what is not known as a playlist: a file, an endless body, or a manifest under another name.
func (h *Handler) serveOther(w http.ResponseWriter, q, plain *share.Request, a *ask) bool {
	own := h.cfg.Catalog.Classify(&q.Request)
	listed := func(l catalog.Listing) bool {
		return l.Kind != catalog.Unknown && (l.Stream == nil || !l.Stream.Unlisted())
	}
	switch {
	case own.Kind == catalog.Playlist:
		return h.servePlaylist(w, q, plain, a)
	case a.live(), a.err != nil && own.Kind == catalog.Unknown, q.Method != http.MethodGet, !q.Whole, !q.PlainGet(), listed(own), listed(h.cfg.Catalog.Classify(&plain.Request)):
		return false
	}
	sample := func(q *share.Request) *view { return h.sample(q, nil) }
	answer := h.sample(q, w)
	if answer == nil {
		return true
	}
	past := h.follow(answer, sample)
	if isManifest(past.header) || past.manifest() != nil {
		return h.servePlaylist(w, q, plain, a)
	}
	if to := past.location(); past.endless || to != nil && catchup.Name(to.RawQuery) == "" && (own.Kind == catalog.Segment || namesStream(to.Path)) {
		live := h.follow(sample(plain), sample)
		if sameAddress(past.location(), live.location(), a) || past.endless && live.endless && sameMoment(past.body.Bytes(), live.body.Bytes(), a.distance(h.cfg.Now())) {
			h.refuse(w, live, refusal{status: http.StatusNotFound, why: "an endless stream is not recorded"}, "the origin answers only with live")
			return true
		}
	}
	if !answer.endless {
		return false
	}
	q.Listing = own
	h.cfg.Cache.Pass(w, q, ownStream, h.cfg.ErrorLog)
	return true
}

// sameMoment reports whether two samples, of which one should lie a distance before the other, are of the same time.
func sameMoment(past, live []byte, distance time.Duration) bool {
	const (
		fresh    = 3 * time.Second  // a clock that reads less may start anew with each connection
		maxApart = 30 * time.Second // servers send new viewers some of what has gone out before
		tail     = 2048
	)
	a, aOK := firstClock(past)
	b, bOK := firstClock(live)
	if aOK && bOK && max(a, b) > fresh {
		return (b - a).Abs() < min(max(distance/2, 3*sampleTime), maxApart)
	}
	overlaps := func(a, b []byte) bool { return len(a) > 0 && bytes.Contains(b, a[max(len(a)-tail, 0):]) }
	return overlaps(past, live) || overlaps(live, past)
}

// firstClock returns the first programme clock of a sample of MPEG-TS, which may begin within a packet.
func firstClock(sample []byte) (time.Duration, bool) {
	for at := range min(len(sample), mpegts.PacketSize) {
		for offset, p := range mpegts.Packets(sample[at:]) {
			if clock, ok := p.PCR(); ok && offset > mpegts.PacketSize { // by then it is surely in step
				return clock, true
			}
		}
	}
	return 0, false
}
