package web

import (
	"bytes"
	"context"
	"maps"
	"net/http"
	"strconv"
	"strings"

	"slwcache/internal/web/manifest"
)

// view is the plain playlist as one viewer may see it now. Every shifted
// request begins with one, so that the origin has its say.
type view struct {
	capture
	*manifest.Manifest // nil if the answer is none
	q                  *request
	shared             bool
	stream             *stream // nil if none is known
	live               bool    // the stream is, or was
}

// derive returns the viewer's request for the whole of something else, or nil if that would not come to us.
func (p *Proxy) derive(ctx context.Context, from *request, ref manifest.Ref) *request {
	u, s := p.locate(from, ref.URL)
	if s == nil {
		return nil
	}
	q := &request{Request: from.Clone(ctx), conn: from.conn, site: s}
	q.Method, q.Proto, q.ProtoMajor, q.ProtoMinor = http.MethodGet, "HTTP/1.1", 1, 1
	if !strings.EqualFold(hostname(u.Host), hostname(q.Host)) {
		q.Host = u.Host
		q.Header.Del("Authorization")
		q.Header.Del("Cookie")
	}
	q.URL.Path, q.URL.RawPath, q.URL.RawQuery = u.Path, u.RawPath, u.RawQuery
	for _, name := range append([]string{"Range", "Accept-Encoding"}, conditions...) {
		q.Header.Del(name)
	}
	if ref.Length > 0 {
		q.Header.Set("Range", "bytes="+spanOf(ref.Offset, ref.Length))
	}
	if q.refusal() != 0 {
		return nil
	}
	q.prepare()
	return q
}

func (p *Proxy) look(q *request) *view {
	v := &view{q: q}
	v.run(func() {
		if reason := p.share(&v.capture, q); reason != "" {
			p.pass(&v.capture, q, reason)
		}
	})
	v.shared = q.unshareable() == "" && shareable(v.header)
	if v.status == http.StatusOK {
		text := unpacked(v.header, v.body.Bytes())
		v.body = *bytes.NewBuffer(text)
		if m, err := manifest.Parse(text, q.base()); err == nil {
			v.Manifest = m
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if known, ok := p.catalog.get(p.hash(q.key + trackMark)); ok {
		v.stream, v.live = known.stream, known.stream.live
	}
	return v
}

// relay gives the viewer the origin's refusal. A redirect that stays with us keeps the shift.
func (v *view) relay(w http.ResponseWriter, asked string) {
	maps.Copy(w.Header(), endToEnd(v.header))
	if to := v.header.Get("Location"); to != "" {
		if u, err := v.q.base().Parse(to); err == nil && u.Host == v.q.Host && (u.Scheme == "http" || !v.q.site.dialled.IsValid()) {
			w.Header().Set("Location", joinQuery(to, asked))
		}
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
	h.Set("Cache-Control", "private, no-cache")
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

func (v *view) send(w http.ResponseWriter, body []byte) {
	v.permit(w.Header())
	w.Header().Set("Content-Type", "application/vnd.apple.mpegurl")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	_, _ = w.Write(body) // a client that has gone needs no word of it
}
