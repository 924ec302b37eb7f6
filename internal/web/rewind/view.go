package rewind

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"

	"slwcache/internal/web/catalog"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/manifest"
	"slwcache/internal/web/origin"
	"slwcache/internal/web/share"
)

// view is the plain playlist as one viewer may see it now. Every shifted
// request begins with one, so that the origin has its say.
type view struct {
	response
	q        *share.Request
	manifest func() *manifest.Manifest // nil if the answer is none; parsed only if it is needed
	shared   bool
	stream   *catalog.Stream // nil if none is known
	live     bool            // the stream is, or was
	endless  bool            // its body is only a sample
}

// derive returns the viewer's request for something else, or nil if that would not come to us.
func derive(ctx context.Context, from *share.Request, ref manifest.Ref) *share.Request {
	q, ok := from.Derive(ctx, ref.URL, httpcache.Span{Offset: ref.Offset, Length: ref.Length})
	if !ok {
		return nil
	}
	return &share.Request{Request: q}
}

func (h *Handler) look(q *share.Request) *view {
	v := &view{q: q}
	v.run(func() {
		if reason := h.cfg.Cache.Answer(&v.response, q); reason != "" {
			h.cfg.Cache.Pass(&v.response, q, reason, h.cfg.ErrorLog)
		}
	})
	h.describe(v)
	return v
}

// describe completes a view that has its answer.
func (h *Handler) describe(v *view) {
	q := v.q
	v.shared = q.Public(v.header)
	if v.status == http.StatusOK {
		v.body = *bytes.NewBuffer(share.Unpacked(v.header, v.body.Bytes()))
	}
	v.manifest = sync.OnceValue(func() (m *manifest.Manifest) {
		if v.status == http.StatusOK {
			m, _ = h.cfg.Catalog.Parse(&q.Request, v.body.Bytes()) // nil for what is none
		}
		return m
	})
	// The recording would give out, under the playlist's URL, segments that their own origin does not allow.
	if q.Restricted() && v.manifest() != nil && slices.ContainsFunc(v.manifest().Entries, func(e manifest.Entry) bool { return !q.MayHave(e.URL) }) {
		v.shared = false
	}
	if s, state := h.cfg.Catalog.StreamOf(q.Key); s != nil {
		v.stream, v.live = s, state.Live
	}
}

// relay gives the viewer the origin's answer. A redirect that stays with us keeps the shift.
func (v *view) relay(w http.ResponseWriter, asked string) {
	maps.Copy(w.Header(), httpcache.EndToEnd(v.header))
	if v.status == http.StatusOK { // which has been unpacked
		if v.header.Get("Content-Encoding") == "gzip" {
			w.Header().Del("Content-Encoding")
			w.Header().Del("Etag")
		}
		w.Header().Set("Content-Length", strconv.Itoa(v.body.Len()))
	}
	if to := v.location(); to != nil && (to.Scheme == "http" || !v.q.Site.Intercepted()) && v.q.KeyOf(to.String()) != "" {
		w.Header().Set("Location", origin.JoinQuery(v.header.Get("Location"), asked))
	}
	w.WriteHeader(v.status)
	_, _ = w.Write(v.body.Bytes()) // a client that has gone needs no word of it
}

// permit copies the headers by which the origin lets a page read its answers.
func (v *view) permit(h http.Header) {
	for name, values := range v.header {
		if strings.HasPrefix(name, "Access-Control-") || name == "Vary" || name == "Set-Cookie" {
			h[name] = values
		}
	}
	h.Set("Cache-Control", httpcache.AskEachTime(v.header, true))
}

func (v *view) refuse(w http.ResponseWriter, status int, why string) {
	v.permit(w.Header())
	http.Error(w, "slwcache: "+why, status)
}

func (v *view) redirect(w http.ResponseWriter, to string) {
	v.permit(w.Header())
	w.Header().Set("Location", to)
	w.Header().Set("Content-Length", "0")
	w.WriteHeader(http.StatusFound)
}

// send answers with a playlist.
func (v *view) send(w http.ResponseWriter, playlist []byte) {
	v.permit(w.Header())
	w.Header().Set("Content-Type", "application/vnd.apple.mpegurl")
	w.Header().Set("Content-Length", strconv.Itoa(len(playlist)))
	_, _ = w.Write(playlist) // a client that has gone needs no word of it
}

// response is the ResponseWriter of a request that we make on a viewer's behalf.
type response struct {
	header http.Header
	status int
	body   bytes.Buffer
	drop   bool // the body is not wanted
}

var errLongAnswer = errors.New("the answer is too long for a playlist")

func (r *response) Header() http.Header { return r.header }
func (r *response) Flush()              {}

func (r *response) WriteHeader(status int) {
	if r.status < http.StatusOK {
		r.status = status
	}
}

func (r *response) Write(p []byte) (int, error) {
	r.WriteHeader(http.StatusOK)
	switch {
	case r.drop:
		return len(p), nil
	case r.body.Len()+len(p) > manifest.MaxBytes:
		return 0, errLongAnswer
	}
	return r.body.Write(p)
}

// run calls a handler, and turns a reply that it cuts into an error.
func (r *response) run(handler func()) {
	r.header = http.Header{}
	defer func() {
		if failure := recover(); failure == http.ErrAbortHandler || failure == nil && r.status == 0 { //nolint:errorlint // as net/http compares it
			*r = response{header: http.Header{}, status: http.StatusBadGateway}
		} else if failure != nil {
			panic(failure)
		}
	}()
	handler()
}
