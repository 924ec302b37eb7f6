package rewind

import (
	"context"
	"log"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"slwcache/internal/tv/catchup"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/manifest"
	"slwcache/internal/web/origin"
	"slwcache/internal/web/share"
)

const (
	// untilParameter carries the end of a ?playseek= that has become a fixed shift, in Unix seconds.
	untilParameter = "slwcache_until"
	maxProbes      = 3 // renditions that are asked whether a multivariant playlist is live
	notHeld        = "that position is not held"
)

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

// splitShift parts the parameters that ask for a time shift from the origin's own.
func splitShift(query string) (asked, rest string) {
	if !strings.Contains(query, "shift") && !strings.Contains(query, "start") && !strings.Contains(query, "playseek") {
		return "", query
	}
	var ours, others []string
	for pair := range strings.SplitSeq(query, "&") {
		if _, kept, _ := catchup.Parse(pair, nil); kept != pair || strings.HasPrefix(pair, untilParameter+"=") {
			ours = append(ours, pair)
		} else {
			others = append(others, pair)
		}
	}
	return strings.Join(ours, "&"), strings.Join(others, "&")
}

// Serve answers a request for a shifted playlist or one of its segments, and reports whether it was one.
func (h *Handler) Serve(w http.ResponseWriter, q *share.Request) bool {
	if q.Method != http.MethodGet && q.Method != http.MethodHead {
		return false
	}
	if strings.Contains(q.URL.Path, segmentMark) && h.serveSegment(w, q) {
		return true
	}
	asked, rest := splitShift(q.URL.RawQuery)
	if asked == "" {
		return false
	}
	v := h.playlistAt(q, q.Path(), origin.Without(rest, origin.IsDirective))
	if v == nil {
		return false
	}
	switch shift, err := h.parseShift(asked); {
	case v.status != http.StatusOK && (err == nil || v.live):
		v.relay(w, asked)
	case v.manifest() == nil || v.manifest().DASH || !h.isLive(v):
		return false
	case err != nil:
		v.refuse(w, http.StatusBadRequest, err.Error())
	case shift == catchup.Shift{}:
		q.Request = q.Copy(q.Context(), rest)
		return false
	default:
		h.serveShift(w, v, shift, asked)
	}
	return true
}

// playlistAt returns the viewer's view of a path and query, or nil unless that may be an HLS playlist.
func (h *Handler) playlistAt(q *share.Request, file, query string) *view {
	plain := derive(q.Context(), q, manifest.Ref{URL: origin.JoinQuery("http://"+q.Host+file, query)})
	if plain == nil || h.cfg.Catalog.Classify(&plain.Request).Kind != catalog.Playlist || strings.EqualFold(path.Ext(plain.URL.Path), ".mpd") {
		return nil
	}
	return h.look(plain)
}

func (h *Handler) parseShift(asked string) (catchup.Shift, error) {
	shift, rest, err := catchup.Parse(asked, h.cfg.Zone)
	if text, ok := strings.CutPrefix(rest, untilParameter+"="); ok && err == nil && shift.Back > 0 {
		var until uint64
		until, err = strconv.ParseUint(text, 10, 40)
		shift.To = time.Unix(int64(until), 0)
	}
	return shift, err
}

// isLive reports whether a playlist is live, or was while we watched. A multivariant one is as its renditions are.
func (h *Handler) isLive(v *view) bool {
	variants := v.manifest().Variants
	if len(variants) == 0 {
		return v.manifest().Live || v.live
	}
	for _, variant := range variants[:min(len(variants), maxProbes)] {
		if q := derive(v.q.Context(), v.q, manifest.Ref{URL: variant.URL}); q != nil {
			if rendition := h.look(q); rendition.manifest() != nil {
				return rendition.manifest().Live || rendition.live
			}
		}
	}
	return true // the renditions will tell the viewer what is wrong
}

func (h *Handler) serveShift(w http.ResponseWriter, v *view, shift catchup.Shift, asked string) {
	now, multivariant := h.cfg.Now(), len(v.manifest().Variants) > 0
	if shift.FromStart && h.cfg.Programme != nil {
		shift.From, _ = h.cfg.Programme(v.q.URL.Path, now)
	}
	over := !shift.From.IsZero() && !shift.To.IsZero() && !shift.To.After(now)
	switch {
	case !v.shared:
		v.refuse(w, http.StatusForbidden, "a stream that is private to its viewer is not kept, so it cannot be shifted")
	case shift.FromStart && shift.From.IsZero():
		v.refuse(w, http.StatusNotFound, "no programme is known")
	case shift.From.After(now):
		v.refuse(w, http.StatusNotFound, "that position is yet to come")
	case !shift.From.IsZero() && !over:
		// A fixed shift moves on with each reload, and outlasts the programme.
		fixed := "shift=" + strconv.Itoa(max(int(now.Sub(shift.From).Seconds()), 1)) + "s"
		if !shift.To.IsZero() {
			fixed += "&" + untilParameter + "=" + strconv.FormatInt(shift.To.Unix(), 10)
		}
		if !multivariant && h.shifted(v, stretch{shift.From, shift.To, false, fixed}) == nil {
			v.refuse(w, http.StatusNotFound, notHeld)
			return
		}
		v.redirect(w, origin.JoinQuery(origin.JoinQuery("/"+strings.TrimLeft(v.q.Path(), "/"), v.q.URL.RawQuery), fixed))
	case multivariant:
		shiftRenditions(w, v, asked)
	case over:
		v.send(w, h.shifted(v, stretch{shift.From, shift.To, true, asked}))
	default:
		v.send(w, h.shifted(v, stretch{now.Add(-shift.Back), shift.To, false, asked}))
	}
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
	return list.text(r, v)
}

func shiftRenditions(w http.ResponseWriter, v *view, asked string) {
	ours := func(address string) bool { return v.q.KeyOf(address) != "" }
	body, err := manifest.AddQuery(v.body.Bytes(), v.q.Base(), strings.ReplaceAll(asked, `"`, "%22"), ours)
	if err != nil || !slices.ContainsFunc(v.manifest().Variants, func(variant manifest.Variant) bool { return ours(variant.URL) }) {
		v.refuse(w, http.StatusNotFound, "the renditions are on another server, so they are not held")
		return
	}
	v.send(w, body)
}
