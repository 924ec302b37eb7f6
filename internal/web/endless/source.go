package endless

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"strconv"
	"sync/atomic"

	"slwcache/internal/front"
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

	body     io.ReadCloser
	count    func(front.Counts)
	interval int // between metadata, or 0
	left     int // before the next
	err      error
	ahead    *bufio.Reader // once its opening has been looked at
}

func (h *Hub) newSource(resp *http.Response) *source {
	s := &source{
		header: httpcache.EndToEnd(resp.Header), closes: httpcache.EndsWithClose(resp), title: new(title),
		hangUp: origin.Keep(resp), body: resp.Body, count: h.cfg.Count,
	}
	s.header.Del("Content-Range")
	if interval, err := strconv.ParseUint(s.header.Get(metaInterval), 10, 31); err == nil {
		s.interval, s.left = int(interval), int(interval)
	}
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
		s.ahead = bufio.NewReaderSize(readerFunc(s.readContent), openingBytes)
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
	return s.readContent(p)
}

func (s *source) readContent(p []byte) (n int, _ error) {
	if s.interval > 0 && s.left == 0 && s.err == nil {
		s.left, s.err = s.interval, s.title.read(readerFunc(s.readBody))
	}
	if s.err != nil {
		return 0, s.err
	}
	if s.interval > 0 {
		p = p[:min(len(p), s.left)]
	}
	n, s.err = s.readBody(p)
	s.left -= n
	return n, s.err
}

func (s *source) readBody(p []byte) (int, error) {
	n, err := s.body.Read(p)
	s.count(front.Counts{BytesFetched: uint64(n)})
	return n, err
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// The headers by which a listener asks for metadata, and is told how much audio lies between.
const metaWanted, metaInterval = "Icy-Metadata", "Icy-Metaint"

// title is the latest block of metadata, with the byte that gives its length.
type title struct{ atomic.Pointer[string] }

func (t *title) read(from io.Reader) error {
	const unit = 16
	var length [1]byte
	if _, err := io.ReadFull(from, length[:]); err != nil || length[0] == 0 {
		return err
	}
	text := make([]byte, unit*int(length[0]))
	if _, err := io.ReadFull(from, text); err != nil {
		return err
	}
	t.Store(new(string(length[:]) + string(text)))
	return nil
}

// isRadio reports whether a header is that of Icecast or SHOUTcast, which give these only to a broadcast.
func isRadio(h http.Header) bool {
	return h["Content-Length"] == nil && (h["Icy-Name"] != nil || h["Icy-Br"] != nil || h["Icy-Pub"] != nil || h[metaInterval] != nil)
}

func wantsTitles(q *origin.Request) bool { return q.Header.Get(metaWanted) == "1" }
