package web

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"

	"slwcache/internal/web/server"
)

// reply answers q with a shared response, which f, if not nil, may still be
// filling. It returns the bytes of body sent.
func (p *Proxy) reply(w http.ResponseWriter, q *request, r *response, f *fetch) uint64 {
	if r.title != nil {
		r = p.offered(r)
	}
	plain := r.status != http.StatusOK || q.Header["Range"] == nil && !q.conditional()
	if plain && f == nil && r.length >= 0 {
		server.WriteHeader(w, r.status, r.header, r.age(p.cfg.Now()), r.length)
	} else {
		h := copyHeader(w, r.header)
		if f == nil {
			h["Age"] = []string{strconv.FormatInt(r.age(p.cfg.Now()), 10)}
		}
		if r.length >= 0 {
			h["Content-Length"] = []string{strconv.FormatInt(r.length, 10)}
		}
		if plain || r.length < 0 {
			w.WriteHeader(r.status)
		}
	}
	if r.blob == nil {
		return replySmall(w, q, r, plain)
	}

	if f == nil {
		r.blob.NoteHit()
	}
	body := &bodyReader{ctx: q.Context(), blob: r.blob, length: r.length, fetch: f, w: w}
	var err error
	switch {
	case r.length < 0:
		if _, err = server.Copy(flusher{w}, body); errors.Is(err, errOverflow) {
			body.err = p.overflow(flusher{w}, q, f)
			err = body.err
		}
	case plain:
		if q.Method != http.MethodHead {
			_, err = io.CopyN(w, body, r.length)
		}
	case strings.Contains(q.Header.Get("Range"), ","):
		// Several ranges are read on another goroutine, which may outlive the blob.
		whole := q.Clone(q.Context())
		whole.Header.Del("Range")
		serveContent(w, whole, r, body)
	default:
		serveContent(w, q.Request, r, body)
	}
	if err != nil || body.err != nil {
		q.abort(w)
	}
	return body.sent
}

// copyHeader gives a reply an origin's header, and no type that the origin did not give.
func copyHeader(w http.ResponseWriter, from http.Header) http.Header {
	h := w.Header()
	h["Content-Type"] = nil
	maps.Copy(h, from)
	return h
}

func replySmall(w http.ResponseWriter, q *request, r *response, plain bool) uint64 {
	if !plain {
		body := bytes.NewReader(r.small)
		serveContent(w, q.Request, r, body)
		return uint64(min(len(r.small), max(length(w.Header()), 0)))
	}
	if q.Method == http.MethodHead {
		return 0
	}
	n, _ := w.Write(r.small) // a client that has gone needs no word of it
	return uint64(n)
}

func length(h http.Header) int {
	n, _ := strconv.Atoi(h.Get("Content-Length"))
	return n
}

// serveContent handles ranges and conditions.
func serveContent(w http.ResponseWriter, q *http.Request, r *response, body io.ReadSeeker) {
	modified, _ := http.ParseTime(r.header.Get("Last-Modified")) // zero if there is none
	w.Header().Del("Content-Length")
	http.ServeContent(w, q, "", modified, body)
}
