package web

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"slwcache/internal/web/manifest"
	"slwcache/internal/web/server"
)

// fetchSmall reads a manifest or an init segment whole. It returns nil if that cannot be shared.
func (p *Proxy) fetchSmall(f *fetch, q *request, resp *http.Response) (*response, error) {
	var body []byte
	var l *lesson
	var err error
	if f.reason = f.refusal(resp); q.kind == playlist {
		body, l, err = p.readManifest(q, resp, f.sent)
	} else if f.reason == "" {
		body, err = readSmall(resp, maxInitBytes)
	}
	switch {
	case err != nil || f.reason != "":
		return nil, err
	case body == nil:
		f.reason = tooLarge
		return nil, nil
	case q.kind == playlist && l == nil:
		f.reason = notVideo
		return nil, nil
	case q.kind == playlist && q.site.echoesToken(q.URL.RawQuery, body):
		f.reason = notShareable
		return nil, nil
	}
	if !f.verified {
		p.count(q, Counts{BytesFetched: uint64(len(body))})
	}
	if q.kind != playlist {
		r := p.segmentResponse(f, q, resp)
		r.small, r.length = body, int64(len(body))
		return r, nil
	}
	r := newResponse(q, resp, f.sent)
	r.small, r.length = body, int64(len(body))
	setManifestLife(r, l, q, p.cfg.Now())
	return r, nil
}

func setManifestLife(r *response, l *lesson, q *request, now time.Time) {
	if !l.ended && (!l.Live || len(l.Tracks) == 0) {
		r.setLife(now, manifestGuess, mostManifestLife)
		if q.site.OfferHeld && (l.DASH || len(l.Variants) > 0) && r.header["Content-Encoding"] == nil {
			r.title = l.title
		}
		return
	}
	limit := l.Target / 2
	if strings.Contains(q.URL.RawQuery, "_HLS_msn") {
		r.born = now.Add(-seconds(r.header.Get("Age"))) // the origin held the request
	} else if l.PartTarget > 0 {
		limit = min(limit, l.PartTarget/2)
	}
	// The viewer's own cache must not keep it longer either.
	if stated, ok := statedLife(r.header, now); ok && stated > limit {
		r.header.Set("Cache-Control", "max-age="+strconv.Itoa(int(limit.Seconds())))
		r.header.Del("Expires")
		r.life = limit
		return
	}
	r.setLife(now, limit, limit)
}

// buffering is the bytes of small bodies that are being read.
var buffering atomic.Int64

// readSmall returns a whole body, or nil if it is over the limit. Either way
// the response can then be read from its start.
func readSmall(resp *http.Response, limit int64) ([]byte, error) {
	if resp.ContentLength > limit {
		return nil, nil
	}
	body, chunk := make([]byte, 0, min(max(resp.ContentLength, 0), server.BufferBytes)), server.Buffers.Get()
	defer server.Buffers.Put(chunk)
	defer func() { buffering.Add(-int64(len(body))) }()
	for {
		n, err := resp.Body.Read(chunk)
		body = append(body, chunk[:n]...)
		crowded := buffering.Add(int64(n)) > maxBuffering && len(body) > server.BufferBytes
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return nil, err
		case int64(len(body)) > limit || crowded && err == nil:
			resp.Body = readCloser{io.MultiReader(bytes.NewReader(body), resp.Body), resp.Body}
			return nil, nil
		case err != nil:
			resp.Body = readCloser{bytes.NewReader(body), resp.Body}
			return body, nil
		}
	}
}

// unpacked returns a manifest's text.
func unpacked(h http.Header, body []byte) []byte {
	if h.Get("Content-Encoding") == "gzip" {
		if r, err := gzip.NewReader(bytes.NewReader(body)); err == nil {
			body, _ = io.ReadAll(io.LimitReader(r, manifest.MaxBytes+1)) // the parser refuses what is too long
		}
	}
	return body
}

type readCloser struct {
	io.Reader
	io.Closer
}
