package hlssource

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"

	"slwcache/internal/tv/source/httpclient"
	"slwcache/internal/web/manifest"
)

const maxSegmentBytes, maxInitBytes = 64 << 20, 1 << 20

// fatalError is one that the next segment would have too.
type fatalError struct{ error }

func (e fatalError) Unwrap() error { return e.error }

// fetcher reads whole bodies for one channel, and charges them until they are released.
type fetcher struct {
	session *httpclient.Session
	buffer  func(int64) bool
	held    atomic.Int64
}

func (f *fetcher) charge(bytes int64) (room bool) {
	f.held.Add(bytes)
	return f.buffer(bytes)
}

func (f *fetcher) release(body []byte) { f.charge(-int64(cap(body))) }

func (f *fetcher) close() { f.charge(-f.held.Load()) }

// readAll takes the length that is expected, or -1.
func (f *fetcher) readAll(from io.Reader, length, limit int64) (body []byte, err error) {
	for more := max(min(length, limit)+1, 4<<10); err == nil; more = int64(len(body) / 2) {
		if before := cap(body); len(body) == before {
			if body = slices.Grow(body, int(more)); !f.charge(int64(cap(body) - before)) {
				err = errors.New("--memory has no room for it")
				break
			}
		}
		var n int
		n, err = from.Read(body[len(body):cap(body)])
		if body = body[:len(body)+n]; max(int64(len(body)), length) > limit {
			err = fmt.Errorf("it is larger than %d bytes", limit)
		}
	}
	if !errors.Is(err, io.EOF) {
		f.release(body)
		return nil, err
	}
	return body, nil
}

func (f *fetcher) fetch(ctx context.Context, r manifest.Ref, limit int64) ([]byte, error) {
	u, err := url.Parse(r.URL)
	if err != nil {
		return nil, errBadURL
	}
	header := http.Header{}
	if r.Length > 0 {
		header.Set("Range", fmt.Sprintf("bytes=%d-%d", r.Offset, r.Offset+r.Length-1))
	}
	resp, err := f.session.Get(ctx, u, header)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	switch {
	case resp.StatusCode == http.StatusOK:
		_, err = io.CopyN(io.Discard, resp.Body, r.Offset)
	case !strings.HasPrefix(resp.Header.Get("Content-Range"), fmt.Sprintf("bytes %d-", r.Offset)):
		err = errors.New("the source sent another range of bytes")
	}
	switch {
	case err != nil:
		return nil, err
	case r.Length == 0:
		return f.readAll(resp.Body, resp.ContentLength, limit)
	}
	body, err := f.readAll(io.LimitReader(resp.Body, r.Length), r.Length, limit)
	if err == nil && int64(len(body)) < r.Length {
		f.release(body)
		return nil, errors.New("the source sent only part of its range of bytes")
	}
	return body, err
}
