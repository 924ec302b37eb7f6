package web

import (
	"bytes"
	"errors"
	"net/http"

	"slwcache/internal/web/manifest"
)

// capture is the ResponseWriter of a request that we make on a viewer's behalf.
type capture struct {
	header http.Header
	status int
	body   bytes.Buffer
	drop   bool // the body is not wanted
}

var errLongAnswer = errors.New("the answer is too long for a playlist")

func (c *capture) Header() http.Header { return c.header }
func (c *capture) Flush()              {}

func (c *capture) WriteHeader(status int) {
	if c.status < http.StatusOK {
		c.status = status
	}
}

func (c *capture) Write(p []byte) (int, error) {
	switch c.WriteHeader(http.StatusOK); {
	case c.drop:
		return len(p), nil
	case c.body.Len()+len(p) > manifest.MaxBytes:
		return 0, errLongAnswer
	}
	return c.body.Write(p)
}

// run calls a handler, and turns a reply that it cuts into an error.
func (c *capture) run(handler func()) {
	c.header = http.Header{}
	defer func() {
		if failure := recover(); failure == http.ErrAbortHandler || failure == nil && c.status == 0 { //nolint:errorlint // as net/http compares it
			*c = capture{header: http.Header{}, status: http.StatusBadGateway}
		} else if failure != nil {
			panic(failure)
		}
	}()
	handler()
}
