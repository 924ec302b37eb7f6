package share

import (
	"bufio"
	"io"
	"net/http"
	"strings"
	"time"

	"slwcache/internal/web/catalog"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/manifest"
)

const sniffBytes = 1024

// sniffer is the body of an answer that only its first bytes can show to be a manifest, such as a
// script's. Its header has not waited for those, so it goes out unchanged. From then on its URL is known.
type sniffer struct {
	io.Closer
	body  io.ReadCloser
	learn func(body io.ReadCloser) (io.ReadCloser, error) // nil once the first bytes have come
}

func (s *sniffer) Read(p []byte) (int, error) {
	if learn := s.learn; learn != nil {
		s.learn = nil
		body, err := learn(s.body)
		if err != nil {
			return 0, err
		}
		s.body = body
	}
	return s.body.Read(p)
}

// sniff has the catalogue read an unknown URL's answer before the viewer does, if that begins as a manifest.
func (f *fetcher) sniff(q *Request, resp *http.Response, sent time.Time) {
	if q.Kind != catalog.Unknown || q.Method != http.MethodGet || !q.Whole || resp.StatusCode/100 != 2 ||
		resp.ContentLength == 0 || resp.ContentLength > manifest.MaxBytes || strings.HasPrefix(httpcache.MediaType(resp.Header), "image/") {
		return
	}
	own := *resp
	resp.Body = &sniffer{resp.Body, resp.Body, func(body io.ReadCloser) (io.ReadCloser, error) {
		peeker := bufio.NewReaderSize(body, sniffBytes)
		own.Body = readCloser{peeker, body}
		if _, err := peeker.Peek(1); err != nil {
			return nil, err
		}
		if head, _ := peeker.Peek(peeker.Buffered()); manifest.Begins(Unpacked(own.Header, head)) {
			if _, _, err := f.learn(q, &own, sent, nil); err != nil {
				return nil, err
			}
		}
		return own.Body, nil
	}}
}
