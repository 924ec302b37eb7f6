package direct

import (
	"bufio"
	"bytes"
	"context"
	"net/http"
	"net/url"
	"sync"

	"golang.org/x/net/http/httpguts"
)

// parser reads the requests of one connection. A player's differ at most
// in their URL, so that and the rest are each parsed again only when they change.
type parser struct {
	ctx  context.Context // of every request
	last *http.Request
	rest []byte // what followed its URL
}

// parse is parsePlain, for a URL that is only a path. The request is only for reading, until the next call.
func (p *parser) parse(header []byte) *http.Request {
	line, isGet := bytes.CutPrefix(header, []byte("GET "))
	target, rest, _ := bytes.Cut(line, []byte(" "))
	if !isGet || !bytes.HasPrefix(target, []byte("/")) { // an absolute URL would also set Host
		return nil
	}
	if p.last == nil || !bytes.Equal(rest, p.rest) {
		p.last, p.rest = parsePlain(header), append(p.rest[:0], rest...)
		if p.last != nil {
			p.last = p.last.WithContext(p.ctx)
		}
		return p.last
	}
	if string(target) == p.last.RequestURI {
		return p.last
	}
	uri := string(target)
	u, err := url.ParseRequestURI(uri)
	if err != nil {
		return nil
	}
	p.last.RequestURI, p.last.URL = uri, u
	return p.last
}

type lineReader struct {
	text  bytes.Reader
	lines *bufio.Reader
}

var lineReaders = sync.Pool{New: func() any { return &lineReader{lines: bufio.NewReaderSize(nil, maxHeaderBytes)} }}

// parsePlain returns a well-formed HTTP/1.1 GET with no body, or else nil.
func parsePlain(header []byte) *http.Request {
	reader, _ := lineReaders.Get().(*lineReader)
	defer lineReaders.Put(reader)
	reader.text.Reset(header)
	reader.lines.Reset(&reader.text)
	r, err := http.ReadRequest(reader.lines)
	if err != nil || reader.lines.Buffered() > 0 || r.Method != http.MethodGet || r.Proto != "HTTP/1.1" || r.Body != http.NoBody ||
		r.Host == "" || !httpguts.ValidHostHeader(r.Host) || r.Header["Upgrade"] != nil || r.Header["Expect"] != nil {
		return nil
	}
	for name := range r.Header {
		if !httpguts.ValidHeaderFieldName(name) {
			return nil
		}
	}
	return r
}
