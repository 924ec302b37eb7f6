package share

import (
	"cmp"
	"context"
	"io"
	"maps"
	"net/http"
	"strconv"

	"slwcache/internal/front"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/server"
)

// follow answers q from a fetch that it has joined, or returns why q must pass, or that it should try again.
func (c *Cache) follow(w http.ResponseWriter, q *Request, f *fetch) (reason Reason, again bool) {
	satisfied := false
	defer func() { f.leave(satisfied) }()
	if !f.awaitHead(w, q) {
		panic(http.ErrAbortHandler) // to return would send an empty 200, and the viewer may still be reading
	}
	switch o := f.shared; {
	case f.q.Edge != q.Edge && (f.err != nil || o == nil && f.reason == errorStatus):
		return "", true // one server's failure or redirect is not another's
	case f.err != nil:
		c.cfg.Counters.Count(q, front.Counts{Misses: 1})
		c.fail(w, q, f.err)
	case f.reason == streaming:
		return c.followStream(w, q, f)
	case o == nil && (f.reason == tooLarge || f.reason == noRoom) && q.Conditional():
		return f.reason, false // the fetch went without the conditions, which may spare the whole body
	case o == nil && q.started == f && f.private != nil:
		c.relay(w, q, f)
	case o == nil && f.reason == errorStatus && (!q.failed || f.overloaded):
		q.failed = true // the error may be that of the first asker's token
		return "", true
	case o == nil:
		return f.reason, false
	case !o.Suits(&q.Request.Request):
		q.varyBy(o)
		return "", true
	case o.Length < 0 && !q.Whole:
		return oddRange, false
	default:
		counts := front.Counts{Coalesced: 1}
		switch {
		case q.started != f || f.revalidated:
		case f.fromPeer != nil && f.fromPeer.Hit:
			counts = front.Counts{Hits: 1, NeighbourHits: 1}
		default:
			counts = front.Counts{Misses: 1}
		}
		c.cfg.Counters.Count(q, counts)
		if sent := c.reply(w, q, f.withCookies(q, o), f); counts.Misses == 0 {
			c.cfg.Counters.Count(q, front.Counts{BytesServed: sent})
		}
		satisfied = true
	}
	return "", false
}

// relay gives a response that cannot be shared to the one who asked for it.
func (c *Cache) relay(w http.ResponseWriter, q *Request, f *fetch) {
	resp := f.private
	defer resp.Body.Close()
	c.cfg.Counters.passed(q, f.reason)
	c.cfg.Counters.Count(q, front.Counts{Misses: 1})
	if f.text != nil {
		c.cfg.Counters.Count(q, front.Counts{BytesFetched: f.packed.fetched(int64(len(f.text.Source)))})
		f.text.headed(wholeHeader(resp)).send(w, q, -1)
		return
	}
	h := copyHeader(w, httpcache.EndToEnd(resp.Header))
	if f.cookies != nil {
		h["Set-Cookie"] = f.cookies
	}
	f.watch(q, resp)
	keepFraming(w, resp)
	status := resp.StatusCode
	if status == http.StatusOK && q.Whole && q.Range != "" && resp.ContentLength > 0 && !q.Conditional() {
		// The range was the whole, and players take a 206 as leave to seek.
		status = http.StatusPartialContent
		h.Set("Content-Range", httpcache.Span{Length: resp.ContentLength}.ContentRange(resp.ContentLength))
	}
	w.WriteHeader(status)
	defer context.AfterFunc(q.Context(), f.stop)()
	if _, err := server.Copy(flusher{w}, c.cfg.Counters.fetching(q, resp.Body)); err != nil {
		q.abort(w)
	}
}

// reply answers q with a shared object, which f, if not nil, may still be filling. It returns the bytes of body sent.
func (c *Cache) reply(w http.ResponseWriter, q *Request, o *Object, f *fetch) uint64 {
	age := int64(-1)
	if f == nil {
		age = o.Age(c.cfg.Now())
	}
	switch {
	case o.title != 0 && q.Site.OfferHeld:
		return c.offered(o).send(w, q, age)
	case o.text != nil:
		return o.text.send(w, q, age)
	}
	return send(w, q, o, f, c.fetcher, age)
}

// Send answers q with a whole object of some age that its URL cannot fetch again, and returns the bytes of body sent.
func (c *Cache) Send(w http.ResponseWriter, q *Request, o *Object, age int64) uint64 {
	q.Outcome.Note(Shifted, "")
	defer func() {
		if o.Body.Revoked() {
			c.cfg.Counters.warn("slow_rewind", "slow viewers keep evicted rewind for so long that its memory is needed, and are cut off", raiseMemory)
		}
	}()
	return send(w, q, o, nil, nil, age)
}

func send(w http.ResponseWriter, q *Request, o *Object, f *fetch, refetch *fetcher, age int64) uint64 {
	plain := o.Length < 0 || o.Status != http.StatusOK || q.Range == "" && !q.Conditional()
	if plain {
		server.WriteHeader(w, o.Status, o.Header, age, o.Length)
		if q.Method == http.MethodHead {
			return 0
		}
		if small := o.Body.Bytes(); small != nil {
			n, _ := w.Write(small) // a client that has gone needs no word of it
			return uint64(n)
		}
	}
	if f == nil {
		o.Body.NoteHit()
	}
	body := &bodyReader{q: q, object: o, fetch: f, refetch: refetch, w: w}
	defer body.close()
	var err error
	switch {
	case o.Length < 0:
		_, err = server.Copy(flusher{w}, body)
	case plain:
		_, err = io.CopyN(w, body, o.Length)
	default:
		serveContent(w, q, o, body, age)
	}
	if err != nil || body.err != nil {
		q.abort(w)
	}
	return body.sent
}

// serveContent handles ranges and conditions.
func serveContent(w http.ResponseWriter, q *Request, o *Object, body io.ReadSeeker, age int64) {
	h := copyHeader(w, o.Header)
	h.Del("Content-Length")
	if age >= 0 {
		h.Set("Age", strconv.FormatInt(age, 10))
	}
	r := q.Request.Request.Request
	if r.Header.Get("Range") != q.Range { // several ranges would be read on another goroutine, which may outlive the body
		r = r.Clone(r.Context())
		r.Header.Set("Range", q.Range)
	}
	modified, _ := http.ParseTime(o.Header.Get("Last-Modified")) // zero if there is none
	http.ServeContent(w, r, "", modified, body)
}

// copyHeader gives a reply an origin's header, and no type that the origin did not give.
func copyHeader(w http.ResponseWriter, from http.Header) http.Header {
	h := w.Header()
	h["Content-Type"] = nil
	maps.Copy(h, from)
	return h
}

// abort ends a reply so that the client sees that it was cut.
func (q *Request) abort(w http.ResponseWriter) {
	_ = http.NewResponseController(w).Flush()
	defer q.showFailure()
	panic(http.ErrAbortHandler)
}

// flusher sends each write at once.
type flusher struct{ w http.ResponseWriter }

func (f flusher) Write(p []byte) (int, error) {
	n, err := f.w.Write(p)
	return n, cmp.Or(err, http.NewResponseController(f.w).Flush())
}
