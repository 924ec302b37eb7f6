package share

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"

	"slwcache/internal/policy/layers"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/manifest"
	"slwcache/internal/web/server"
)

const (
	maxInitBytes = 1 << 20
	// The lifetime of a manifest that is not live where the origin gives none, and the longest.
	manifestGuess   = 2 * time.Second
	maxManifestLife = time.Minute
)

// readSmall reads a manifest or an init segment whole. It returns nil if that cannot be shared.
func (f *fetch) readSmall(resp *http.Response) (_ *Object, err error) {
	q, playlist := &f.q, f.q.Kind == catalog.Playlist
	var body []byte
	var update *catalog.Update
	if playlist {
		if f.text, update, err = f.learn(q, resp, f.sent, f.last); f.text != nil {
			body = f.text.Source
		}
	} else if f.reason == "" {
		body, err = f.buffer(resp, maxInitBytes)
	}
	switch {
	case err != nil, f.reason != "":
	case body == nil:
		f.reason = tooLarge
	case !playlist:
		o := f.segment(resp, f.Account.BodyOf(body))
		o.Length = int64(len(body))
		return o, nil
	case update == nil:
		f.reason = notVideo
	case q.Site.EchoesToken(q.URL.RawQuery, f.text.Text):
		f.reason = notShareable
	default:
		return f.manifest(resp, body, update), nil
	}
	return nil, err
}

func (f *fetch) manifest(resp *http.Response, body []byte, u *catalog.Update) *Object {
	q, now, since := &f.q, f.Now(), f.sent
	blocking := strings.Contains(q.URL.RawQuery, "_HLS_msn")
	live := u.Ended || u.Live && len(u.Tracks) > 0
	if blocking && live {
		since = now // the origin held the request
	}
	o := &Object{Response: httpcache.NewResponse(&q.Request.Request, resp, since), Body: f.Account.BodyOf(body)}
	o.Length = int64(len(body))
	switch {
	case live && !blocking && u.PartTarget > 0:
		o.LimitLife(now, min(u.Target, u.PartTarget)/2)
	case live:
		o.LimitLife(now, u.Target/2)
	default:
		o.SetLife(now, manifestGuess, maxManifestLife)
		if (u.DASH || len(u.Variants) > 0) && o.Header["Content-Encoding"] == nil {
			o.title = u.Title
		}
	}
	if f.text.byHost {
		o.VaryByHost(&q.Request.Request)
	}
	f.text.live = live
	o.text = f.text.headed(o.Header)
	return o
}

// learn reads and rewrites a manifest, if it is small enough, and tells the catalogue before any
// viewer can act on it. The response can still be read whole.
func (f *fetcher) learn(q *Request, resp *http.Response, sent time.Time, last *text) (t *text, u *catalog.Update, err error) {
	if resp.StatusCode != http.StatusOK && (resp.StatusCode != http.StatusPartialContent || !q.Whole || q.Range == "") {
		f.noteManifest(q, resp.StatusCode, nil)
		return nil, nil, nil
	}
	body, err := f.buffer(resp, manifest.MaxBytes)
	if body == nil {
		return nil, nil, err
	}
	t = f.rewrite(q, Unpacked(resp.Header, body), last)
	shared := q.Public(resp.Header)
	u, _ = f.Catalog.Learn(&q.Request, resp.Header, t.Text, sent, shared) // what is no manifest passes as it is
	f.noteManifest(q, resp.StatusCode, u)
	return t, u, nil
}

// buffer returns a whole body, or nil if it is over the limit or there is no room.
// Either way the response can then be read from its start.
func (f *fetcher) buffer(resp *http.Response, limit int64) ([]byte, error) {
	if resp.ContentLength > limit {
		return nil, nil
	}
	chunk, charged := server.Buffers.Get(), max(resp.ContentLength, 0)
	defer server.Buffers.Put(chunk)
	defer func() { f.Account.Buffer(-charged) }()
	if !f.Account.Buffer(charged) {
		return nil, nil
	}
	for body := make([]byte, 0, charged); ; {
		n, err := resp.Body.Read(chunk)
		body = append(body, chunk[:n]...)
		fits := f.Account.Buffer(int64(cap(body)) - charged)
		charged = int64(cap(body))
		switch {
		case err != nil && err != io.EOF: // a wrapped EOF is a cut connection
			return nil, err
		case int64(len(body)) > limit || !fits && err == nil:
			resp.Body = readCloser{io.MultiReader(bytes.NewReader(body), resp.Body), resp.Body}
			return nil, nil
		case err != nil:
			resp.Body = readCloser{bytes.NewReader(body), resp.Body}
			return body, nil
		}
	}
}

type readCloser struct {
	io.Reader
	io.Closer
}

// Unpacked returns a manifest's text.
func Unpacked(h http.Header, body []byte) []byte {
	if h.Get("Content-Encoding") == "gzip" {
		if r, err := gzip.NewReader(bytes.NewReader(body)); err == nil {
			body, _ = io.ReadAll(io.LimitReader(r, manifest.MaxBytes+1)) // the parser refuses what is too long
		}
	}
	return body
}

// offered returns a title's manifest less the layers that its class does not hold.
func (c *Cache) offered(o *Object) *text {
	c.index.Lock()
	top, known := c.index.Class(o.title)
	c.index.Unlock()
	if !known || top == layers.Layers-1 {
		return o.text
	}
	body, err := manifest.Offer(o.text.Text, top)
	if err != nil || len(body) == len(o.text.Text) {
		return o.text
	}
	h := o.text.plain.header.Clone()
	dropFields(h, "Etag", "Last-Modified", "Expires", "Cdn-Cache-Control")
	h.Set("Cache-Control", httpcache.AskEachTime(h, false))
	return &text{plain: rendering{h, body}}
}
