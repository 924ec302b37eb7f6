package rewind

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/manifest"
	"slwcache/internal/web/server"
	"slwcache/internal/web/share"
)

const (
	// A recorded segment's path is its playlist's, this mark, its recording's id and its file.
	segmentMark   = "/slwcache-"
	maxPrefetched = 16 // for one reload of a shifted playlist
	maxTries      = 3  // to prefetch one segment
)

var segmentPath = regexp.MustCompile(`^(.+)` + segmentMark + `([a-z2-7]{` + strconv.Itoa(idLength) + `})-((?:init)?(\d+)\.\w+)$`)

func fileOf(s *segment) string { return strconv.FormatUint(s.Number, 10) + s.Media.extension }

func (i *initSegment) file() string { return "init" + strconv.FormatUint(i.number, 10) + i.extension }

// listing is where a viewer's playlist says that the recording's segments are.
type listing struct {
	segments []*segment // oldest first
	refs     map[*segment]manifest.Ref
	inits    map[*initSegment]manifest.Ref
}

// listedIn matches a playlist of the present broadcast, which may be nil, with the recording.
func (r *recording) listedIn(m *manifest.Manifest) listing {
	l := listing{refs: map[*segment]manifest.Ref{}, inits: map[*initSegment]manifest.Ref{}}
	if m == nil || r.timeline == nil {
		return l
	}
	r.timeline.Read(func(all []*segment) {
		at := len(all) - 1
		for _, e := range slices.Backward(r.withOurNumbers(m.Entries, all)) {
			for at >= 0 && all[at].Media.serial == r.serial && all[at].Media.sequence > e.Sequence {
				at--
			}
			if at < 0 || all[at].Media.serial != r.serial {
				return
			}
			if s := all[at]; s.Media.sequence == e.Sequence && !s.Media.gap && !e.Gap {
				l.segments, l.refs[s] = append(l.segments, s), e.Ref
				if s.Media.init != nil {
					l.inits[s.Media.init] = e.Map
				}
			}
		}
	})
	slices.Reverse(l.segments)
	return l
}

// found is a recorded segment: its bytes, or else where they may be had.
type found struct {
	body *cache.Body // retained
	*content
	ref manifest.Ref
	gap bool // it never was recorded
}

func (h *Handler) find(v *view, id, file string, number uint64) (f found) {
	r := h.cfg.Recorder.lock(v.stream, "")
	if r == nil {
		return f
	}
	defer r.mu.Unlock()
	if !v.shared || r.id != id || r.timeline == nil {
		return f
	}
	if i := slices.IndexFunc(r.inits, func(i *initSegment) bool { return i.number == number }); i >= 0 && r.inits[i].file() == file {
		f.body, f.content = r.inits[i].body, r.inits[i].content
		if f.body != nil {
			f.body.Retain()
		} else {
			f.ref = r.listedIn(v.manifest()).inits[r.inits[i]]
		}
	} else if s := r.timeline.Numbered(number); s != nil && fileOf(s) == file && !r.hides(s.Media, v) {
		f.body, f.content, f.gap = s.Body(), s.Media.content, r.missing(s)
		if f.body == nil && r.listed(s) {
			f.ref = r.listedIn(v.manifest()).refs[s]
		}
	}
	return f
}

// serveSegment answers a URL from a shifted playlist, and reports whether it was one.
func (h *Handler) serveSegment(w http.ResponseWriter, q *share.Request) bool {
	parts := segmentPath.FindStringSubmatch(q.Path())
	if parts == nil {
		return false
	}
	v := h.playlistAt(q, parts[1], q.URL.RawQuery)
	if v == nil {
		return false
	}
	if v.status != http.StatusOK {
		v.relay(w, "")
		return true
	}
	number, _ := strconv.ParseUint(parts[4], 10, 64) // too large gives a file that is not there
	f, counts := h.find(v, parts[2], parts[3], number), front.Counts{Hits: 1}
	if f.body == nil && f.content != nil && f.peer != "" {
		f.body = h.cfg.Recorder.cfg.Peers.FetchRecorded(q.Context(), f.peer, f.tag)
		counts.NeighbourHits, counts.BytesFromNeighbours = 1, uint64(f.tag.Length)
	}
	hit := f.body != nil
	if !hit && f.ref.URL != "" {
		h.fetch(derive(q.Context(), v.q, f.ref))
		f = h.find(v, parts[2], parts[3], number)
	}
	switch {
	case f.body != nil:
		defer f.body.Release()
		o := f.object(f.body)
		v.permit(o.Header)
		q.Listing = catalog.Listing{Kind: catalog.Segment, Stream: v.stream}
		if strings.HasPrefix(parts[3], "init") {
			q.Kind = catalog.Init
		}
		v.stream.NoteUse(q.Viewer(), h.cfg.Now())
		counts.BytesServed = h.cfg.Cache.Send(w, q, o, o.Age(h.cfg.Now()))
		if hit {
			h.cfg.Counters.Count(q, counts)
		}
	case f.ref.URL != "" && f.ref.Length == 0: // we may not keep it, but the origin still has it
		v.redirect(w, q.WithoutHost(f.ref.URL))
	case f.gap && v.fill(w, parts[3]):
	default:
		v.refuse(w, http.StatusNotFound, "that segment is not held")
	}
	return true
}

// fetch brings a listed segment into the cache, and so into its recording.
func (h *Handler) fetch(q *share.Request) {
	if q != nil {
		q.ForRecording = true
		r := &response{drop: true}
		r.run(func() { h.cfg.Cache.Answer(r, q) })
	}
}

// prefetch fetches what a shifted viewer will need once the origin has dropped it. The recording is locked.
func (h *Handler) prefetch(r *recording, v *view, listed listing, from uint64) {
	if r.prefetching {
		return
	}
	var refs []manifest.Ref
	var lastInit *initSegment
	for _, s := range listed.segments {
		m := s.Media
		if s.Number < from || len(refs) >= maxPrefetched {
			continue
		}
		if init := m.init; init != nil && init != lastInit && init.body == nil && init.tries < maxTries {
			init.tries++
			refs, lastInit = append(refs, listed.inits[init]), init
		}
		if m.content == nil && m.tries < maxTries {
			m.tries++
			refs = append(refs, listed.refs[s])
		}
	}
	h.starting.Lock()
	defer h.starting.Unlock()
	if len(refs) == 0 || h.ctx.Err() != nil {
		return
	}
	viewer := &share.Request{Request: v.q.Copy(server.AsServed(h.ctx), v.q.URL.RawQuery)} // the viewer's own ends before these do
	r.prefetching = true
	h.prefetching.Go(func() {
		for _, ref := range refs {
			h.fetch(derive(viewer.Context(), viewer, ref))
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.prefetching = false
	})
}
