package hls

import (
	"errors"
	"io"
	"net/http"
	"syscall"

	"slwcache/internal/cache"
	"slwcache/internal/tv/tape"
)

// content is a head and a run of a tape's bodies, read as one file.
type content struct {
	head     []byte
	runs     []part
	size, at int64
}

// part is a run of a body. The HTTP server sends it without a copy.
type part struct {
	body    *cache.Body
	at, end int64
}

func (r *part) Ready() int64 { return r.end - r.at }

func (r *part) Read(p []byte) (int, error) {
	n, err := r.body.ReadAt(p[:min(int64(len(p)), r.Ready())], r.at)
	r.at += int64(n)
	return n, err
}

func (r *part) SendTo(socket syscall.RawConn, maxBytes int64) (int64, error) {
	n, err := r.body.SendTo(socket, r.at, min(maxBytes, r.Ready()))
	r.at += n
	return n, err
}

// openContent returns nil unless the parts still have all between two offsets. The caller must close it.
func openContent(t *tape.Tape, head []byte, parts []*tape.Segment, from, to int64) *content {
	c := &content{head: head, size: int64(len(head)) + to - from}
	for _, s := range parts {
		body := t.Body(s)
		if body == nil {
			continue
		}
		r := part{body, from - s.Media.Offset, min(to-s.Media.Offset, body.Len())}
		if r.at < 0 || r.Ready() <= 0 {
			body.Release()
			continue
		}
		c.runs, from = append(c.runs, r), from+r.Ready()
	}
	if from != to {
		c.close()
		return nil
	}
	return c
}

func (c *content) close() {
	for _, r := range c.runs {
		r.body.Release()
	}
}

// run returns the rest of the one that is being read, or nil in the head and at the end.
func (c *content) run() *part {
	skip := c.at - int64(len(c.head))
	for _, r := range c.runs {
		if skip >= 0 && skip < r.Ready() {
			return &part{r.body, r.at + skip, r.end}
		}
		skip -= r.Ready()
	}
	return nil
}

func (c *content) Read(p []byte) (n int, err error) {
	switch r := c.run(); {
	case r != nil:
		n, err = r.Read(p)
	case c.at >= c.size:
		return 0, io.EOF
	default:
		n = copy(p, c.head[c.at:])
	}
	c.at += int64(n)
	return n, err
}

func (c *content) Seek(offset int64, whence int) (int64, error) {
	offset += [...]int64{io.SeekStart: 0, io.SeekCurrent: c.at, io.SeekEnd: c.size}[whence]
	if offset < 0 {
		return c.at, errors.New("seek before the start of a segment")
	}
	c.at = offset
	return offset, nil
}

// sender takes a content from http.ServeContent, and hands its runs to the server one by one.
type sender struct {
	http.ResponseWriter
	content *content
	sent    int64
}

func (s *sender) ReadFrom(r io.Reader) (_ int64, err error) {
	limited, ok := r.(*io.LimitedReader)
	if !ok {
		return io.Copy(s.ResponseWriter, r)
	}
	for c := s.content; s.sent < limited.N && err == nil; {
		var n int64
		if r := c.run(); r != nil {
			n, err = io.CopyN(s.ResponseWriter, r, min(limited.N-s.sent, r.Ready()))
			c.at += n
		} else {
			n, err = io.CopyN(s.ResponseWriter, c, min(limited.N-s.sent, int64(len(c.head))-c.at))
		}
		s.sent += n
	}
	return s.sent, err
}
