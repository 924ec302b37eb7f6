package rewind

import (
	"context"
	"log"
	"net/http"
	"strings"
	"sync"
	"time"

	"slwcache/internal/tv/catchup"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/manifest"
	"slwcache/internal/web/origin"
	"slwcache/internal/web/share"
)

const maxProbes = 3 // renditions that are asked whether a multivariant playlist is live

// HandlerConfig sets up a Handler.
type HandlerConfig struct {
	Recorder *Recorder
	Catalog  *catalog.Catalog
	Cache    *share.Cache
	Counters *share.Counters
	ErrorLog *log.Logger
	Now      func() time.Time
	Zone     *time.Location // of the times in ?playseek=; nil is UTC
	// Programme tells what a path shows at a time, for ?start=programme. With nil that is refused.
	Programme func(path string, t time.Time) (start, end time.Time)
}

// Handler answers the requests of shifted viewers. It is safe for concurrent use.
type Handler struct {
	cfg    HandlerConfig
	ctx    context.Context
	cancel context.CancelFunc

	starting    sync.Mutex // so that no prefetch starts after Close
	prefetching sync.WaitGroup
}

// NewHandler returns a handler, which must be closed.
func NewHandler(cfg HandlerConfig) *Handler {
	h := &Handler{cfg: cfg}
	h.ctx, h.cancel = context.WithCancel(context.Background())
	return h
}

// Close ends the prefetches.
func (h *Handler) Close() {
	h.starting.Lock()
	h.cancel()
	h.starting.Unlock()
	h.prefetching.Wait()
}

// Serve answers a request for a shifted playlist or one of its segments, and reports whether it was one.
func (h *Handler) Serve(w http.ResponseWriter, q *share.Request) bool {
	if q.Method != http.MethodGet && q.Method != http.MethodHead {
		return false
	}
	if strings.Contains(q.URL.Path, segmentMark) && h.serveSegment(w, q) {
		return true
	}
	a := h.askOf(q)
	if a == nil {
		return false
	}
	plain := viewerAt(q, q.Path(), origin.Without(a.rest, origin.IsDirective))
	switch {
	case plain == nil:
		return false
	case h.cfg.Catalog.Classify(&plain.Request).Kind == catalog.Playlist:
		return h.servePlaylist(w, q, plain, a)
	}
	return h.serveOther(w, q, plain, a)
}

// viewerAt returns the viewer's plain request for a path and query, or nil.
func viewerAt(q *share.Request, file, query string) *share.Request {
	return derive(q.Context(), q, manifest.Ref{URL: origin.JoinQuery("http://"+q.Host+file, query)})
}

// playlistAt returns the viewer's view of a path and query, or nil unless that may be a playlist.
func (h *Handler) playlistAt(q *share.Request, file, query string) *view {
	plain := viewerAt(q, file, query)
	if plain == nil || h.cfg.Catalog.Classify(&plain.Request).Kind != catalog.Playlist {
		return nil
	}
	return h.look(plain)
}

// servePlaylist plays a position from the recording, or else asks the origin.
func (h *Handler) servePlaylist(w http.ResponseWriter, q, plain *share.Request, a *ask) bool {
	first := h.look(plain)
	v, no := h.follow(first, h.look), notHeld
	switch {
	case v.status >= http.StatusInternalServerError && v.live && !q.Site.Intercepted():
		v.relay(w, "") // there would be no live answer to compare the next one with
		return true
	case v.status == http.StatusOK && !h.isLive(v), v.status != http.StatusOK && a.live():
		return false
	case a.live():
		q.Request = q.Copy(q.Context(), a.rest)
		return false
	case a.err != nil:
		no = refusal{status: http.StatusBadRequest, why: a.err.Error()}
	case v.manifest() == nil:
	case v.manifest().DASH:
		no.why = "DASH is not recorded"
	case v == first:
		no = h.serveShift(w, v, a)
	default: // the viewer must know the playlist by the URL that it is recorded under
		if no = h.serveShift(&response{header: http.Header{}, drop: true}, v, a); no.status == 0 || no.silent != nil {
			first.relay(w, a.own(a.asked))
			return true
		}
	}
	return no.status == 0 || h.askOrigin(w, q, a, v, no)
}

// isLive reports whether a playlist is live, or was while we watched. A multivariant one is as its renditions are.
func (h *Handler) isLive(v *view) bool {
	if v.manifest() == nil {
		return seemsLive(v.body.Bytes())
	}
	variants := v.manifest().Variants
	if len(variants) == 0 {
		return v.manifest().Live || v.live
	}
	for _, variant := range variants[:min(len(variants), maxProbes)] {
		if rendition := h.variant(v, variant.URL, h.look); rendition != nil && rendition.manifest() != nil {
			return rendition.manifest().Live || rendition.live
		}
	}
	return true // the renditions will tell the viewer what is wrong
}

// serveShift answers from the recording, or returns why it cannot.
func (h *Handler) serveShift(w http.ResponseWriter, v *view, a *ask) refusal {
	now, from := h.cfg.Now(), a.From
	if a.FromStart && h.cfg.Programme != nil {
		from, _ = h.cfg.Programme(v.q.Site.WithoutEdge(v.q.URL.Path), now)
	}
	s := stretch{from: from, until: a.To, whole: !from.IsZero() && !a.To.IsZero() && !a.To.After(now), asked: a.asked, breaks: a.breaks}
	switch {
	case !v.shared:
		return refusal{status: http.StatusForbidden, why: "a stream that is private to its viewer is not kept"}
	case a.FromStart && from.IsZero():
		return refusal{status: http.StatusNotFound, why: "no programme is known"}
	case from.After(now):
		return refusal{status: http.StatusNotFound, why: "that position is yet to come"}
	case from.IsZero():
		s.from = now.Add(-a.Back)
	case !s.whole:
		// A fixed shift moves on with each reload, and outlasts the programme.
		s.asked = catchup.Fixed(now.Sub(from).Truncate(time.Second), a.To)
	}
	var playlist []byte
	no := notHeld
	if len(v.manifest().Variants) > 0 {
		playlist, no.silent = h.renditions(v, s)
	} else {
		playlist = h.shifted(v, s)
	}
	switch {
	case playlist == nil:
		return no
	case s.asked != a.asked:
		v.redirect(w, origin.JoinQuery(origin.JoinQuery("/"+strings.TrimLeft(v.q.Path(), "/"), v.q.URL.RawQuery), a.own(s.asked)))
	default:
		v.send(w, playlist)
	}
	return refusal{}
}

// shifted returns the playlist of a stretch, or nil if that is not held.
func (h *Handler) shifted(v *view, s stretch) []byte {
	r := h.cfg.Recorder.lock(v.stream, "")
	if r == nil {
		return nil
	}
	defer r.mu.Unlock()
	listed := r.listedIn(v.manifest())
	list := r.window(v, s, listed)
	if list.segments == nil {
		return nil
	}
	r.watch(viewer{v.q.Viewer(), s.asked}, list.segments[0].Start, h.cfg.Now())
	h.prefetch(r, v, listed, list.segments[0].Number)
	return list.text(r, v, s.breaks)
}
