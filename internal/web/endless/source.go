package endless

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"sync/atomic"

	"slwcache/internal/front"
	"slwcache/internal/icy"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/origin"
)

// openingBytes are enough to tell one connection's start from another's.
const openingBytes = 4 << 10

// source is the body of one connection to the origin, less Icecast's metadata.
type source struct {
	header http.Header // as for a request with no range
	closes bool        // only the connection's end ends it
	title  *title
	hangUp func() // from any goroutine

	body    io.ReadCloser
	count   func(front.Counts)
	content io.Reader
	ahead   *bufio.Reader // once its opening has been looked at
}

func (h *Hub) newSource(resp *http.Response) *source {
	s := &source{
		header: httpcache.EndToEnd(resp.Header), closes: httpcache.EndsWithClose(resp), title: new(title),
		hangUp: origin.Keep(resp), body: resp.Body, count: h.cfg.Count,
	}
	s.header.Del("Content-Range")
	s.content = icy.Audio(readerFunc(s.readBody), s.header, func(block string) { s.title.Store(&block) })
	return s
}

// follow hangs up when ctx ends, unless stop has been called.
func (s *source) follow(ctx context.Context) (stop func() bool) {
	return context.AfterFunc(ctx, s.hangUp)
}

func (s *source) close() {
	s.hangUp()
	_ = s.body.Close() // nothing was written
}

// opening returns the first bytes, which Read still has to give, or nil if it ends before.
func (s *source) opening() []byte {
	if s.ahead == nil {
		s.ahead = bufio.NewReaderSize(s.content, openingBytes)
	}
	if first, err := s.ahead.Peek(openingBytes); err == nil {
		return first
	}
	return nil
}

func (s *source) Read(p []byte) (int, error) {
	if s.ahead != nil {
		return s.ahead.Read(p)
	}
	return s.content.Read(p)
}

func (s *source) readBody(p []byte) (int, error) {
	n, err := s.body.Read(p)
	s.count(front.Counts{BytesFetched: uint64(n)})
	return n, err
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

const metaWanted, metaInterval = icy.Wanted, icy.Interval

// title is the latest block of metadata, with the byte that gives its length.
type title struct{ atomic.Pointer[string] }

// isRadio reports whether a header is that of Icecast or SHOUTcast, which give these only to a broadcast.
func isRadio(h http.Header) bool {
	return h["Content-Length"] == nil && (h["Icy-Name"] != nil || h["Icy-Br"] != nil || h["Icy-Pub"] != nil || h[metaInterval] != nil)
}

func wantsTitles(q *origin.Request) bool { return q.Header.Get(metaWanted) == "1" }
