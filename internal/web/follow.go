package web

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"

	"slwcache/internal/web/server"
)

// follow answers q from a fetch that it has joined, or returns why q must pass, or that it should try again.
func (p *Proxy) follow(w http.ResponseWriter, q *request, f *fetch) (reason string, again bool) {
	satisfied := false
	defer func() { p.leave(f, satisfied) }()
	select {
	case <-f.headed:
	case <-q.Context().Done():
		panic(http.ErrAbortHandler) // to return would send an empty 200, and the viewer may still be reading
	}
	switch r := f.shared; {
	case f.err != nil:
		p.count(q, Counts{Misses: 1})
		p.fail(w, q, f.err)
	case r == nil && f.reason == tooLarge && q.conditional():
		return tooLarge, false // the fetch went without the conditions, which may spare the whole body
	case r == nil && q.started == f && f.private != nil:
		p.relay(w, q, f)
	case r == nil && f.reason == errorStatus && !q.failed:
		q.failed = true // the error may be that of the first asker's token
		return "", true
	case r == nil:
		return f.reason, false
	case !r.suits(q):
		q.varyBy(r)
		return "", true
	case r.length < 0 && !q.whole:
		return oddRange, false
	default:
		counts := Counts{Coalesced: 1}
		if q.started == f && !f.verified {
			if counts = (Counts{Misses: 1}); f.loan != nil && f.loan.head.Had {
				counts = Counts{Hits: 1, NeighbourHits: 1}
			}
		}
		p.count(q, counts)
		if sent := p.reply(w, q, r, f); counts.Misses == 0 {
			p.count(q, Counts{BytesServed: sent})
		}
		satisfied = true
	}
	return "", false
}

// relay gives a response that cannot be shared to the one who asked for it.
func (p *Proxy) relay(w http.ResponseWriter, q *request, f *fetch) {
	resp := f.private
	defer resp.Body.Close()
	p.countPassed(f.reason)
	h := copyHeader(w, endToEnd(resp.Header))
	keepFraming(w, resp)
	status := resp.StatusCode
	if status == http.StatusOK && q.whole && q.Header["Range"] != nil && resp.ContentLength > 0 && !q.conditional() {
		// The range was the whole, and players take a 206 as leave to seek.
		status = http.StatusPartialContent
		h.Set("Content-Range", contentRange(spanOf(0, resp.ContentLength), resp.ContentLength))
	}
	w.WriteHeader(status)
	stop := context.AfterFunc(q.Context(), func() { f.cancel(nil) })
	defer stop()
	n, err := server.Copy(flusher{w}, resp.Body)
	p.count(q, Counts{Misses: 1, BytesFetched: f.fromOrigin(n)})
	if err != nil {
		q.abort(w)
	}
}

// abort ends a reply so that the client sees that it was cut.
func (q *request) abort(w http.ResponseWriter) {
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

// overflow sends the rest of a body that outgrew the cache. The first viewer
// takes over the fetch, and each other asks the origin for itself.
func (p *Proxy) overflow(w io.Writer, q *request, f *fetch) error {
	f.mu.Lock()
	rest := f.rest
	f.rest = nil
	f.mu.Unlock()
	inherited := rest != nil
	if !inherited {
		ctx, cancel := context.WithCancelCause(q.Context())
		defer cancel(nil)
		resp, err := p.roundTrip(q, sharedRequest(q, f.span).WithContext(ctx), p.headerTimeout(q), cancel)
		if err != nil {
			return err
		}
		defer resp.Body.Close()
		blob := f.shared.blob
		if resp.StatusCode != f.shared.status || endsWithClose(resp) || !beginsWith(resp.Body, io.NewSectionReader(blob, 0, blob.Len())) {
			return errChanged
		}
		rest = resp.Body
	}
	n, err := server.Copy(w, rest)
	if !inherited || f.loan == nil {
		p.count(q, Counts{BytesFetched: uint64(n)})
	}
	return err
}

var errChanged = errors.New("the origin now sends other bytes")

// beginsWith reads as much of r as prefix has, and compares the two.
func beginsWith(r, prefix io.Reader) bool {
	buffer := server.Buffers.Get()
	defer server.Buffers.Put(buffer)
	want, got := buffer[:server.BufferBytes/2], buffer[server.BufferBytes/2:]
	for {
		n, prefixErr := prefix.Read(want)
		if _, err := io.ReadFull(r, got[:n]); err != nil || !bytes.Equal(want[:n], got[:n]) {
			return false
		}
		if prefixErr != nil {
			return errors.Is(prefixErr, io.EOF)
		}
	}
}
