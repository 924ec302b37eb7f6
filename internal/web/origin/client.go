package origin

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/icy"
	"slwcache/internal/redact"
	"slwcache/internal/web/server"
)

const (
	defaultTimeout = 10 * time.Second
	// blockingFactor lengthens it for LL-HLS requests that the origin may hold.
	blockingFactor = 4
)

// ErrSilent says that an origin did not answer, or go on, in time.
var ErrSilent = errors.New("the origin is silent")

// ClientConfig sets up a Client.
type ClientConfig struct {
	Dial func(ctx context.Context, network, addr string) (net.Conn, error)
	// An origin has so long to begin its answer, and to go on with it. 0 is 10 s.
	HeaderTimeout, IdleTimeout time.Duration
	Log                        zerolog.Logger
	LogViewers                 bool
	Now                        func() time.Time
	// Warn, if not nil, is told why video is not shared and what would help.
	Warn func(reason, message, setting string)
}

// Client sends requests to sites, and counts their failures. It is safe for concurrent use.
type Client struct {
	cfg       ClientConfig
	anyServer *http.Transport // for intercepted requests

	mu          sync.Mutex
	failures    uint64
	lastFailure time.Time
}

// NewClient returns a client with no connections.
func NewClient(cfg ClientConfig) *Client {
	cfg.HeaderTimeout, cfg.IdleTimeout = cmp.Or(cfg.HeaderTimeout, defaultTimeout), cmp.Or(cfg.IdleTimeout, defaultTimeout)
	if cfg.Dial == nil {
		cfg.Dial = (&net.Dialer{Timeout: cfg.HeaderTimeout}).DialContext
	}
	cfg.Dial = icy.Accepting(cfg.Dial)
	cfg.Log = cfg.Log.Sample(&zerolog.BurstSampler{Burst: 1, Period: time.Minute})
	c := &Client{cfg: cfg}
	c.anyServer = c.newTransport(nil)
	return c
}

func (c *Client) newTransport(roots *x509.CertPool) *http.Transport {
	return &http.Transport{
		DialContext: c.cfg.Dial, TLSClientConfig: &tls.Config{RootCAs: roots}, TLSHandshakeTimeout: c.cfg.HeaderTimeout,
		DisableCompression: true, MaxResponseHeaderBytes: server.MaxHeaderBytes, ExpectContinueTimeout: time.Second,
		MaxIdleConns: 1024, MaxIdleConnsPerHost: 64, IdleConnTimeout: time.Minute,
	}
}

// Close closes the idle connections of intercepted requests.
func (c *Client) Close() { c.anyServer.CloseIdleConnections() }

// IdleTimeout is how long an origin has to go on with a body.
func (c *Client) IdleTimeout() time.Duration { return c.cfg.IdleTimeout }

// Transport is for a request that passes. An intercepted client has its own: some servers tie a login to a connection.
func (c *Client) Transport(q *Request) *http.Transport {
	if q.Site.Intercepted() {
		return q.Conn.Transport(func() *http.Transport { return c.newTransport(nil) })
	}
	return q.transport()
}

// Do sends out on behalf of q, and gives up whenever the origin is silent for too long.
func (c *Client) Do(ctx context.Context, q *Request, out *http.Request) (*http.Response, error) {
	resp, err := c.exchange(ctx, q, q.transport(), out, true)
	if err == nil {
		c.Received(q, resp)
	}
	return resp, err
}

// Received takes note of an answer's status, and keeps its redirect on the proxy.
func (c *Client) Received(q *Request, resp *http.Response) {
	q.relocate(resp.Header)
	// A viewer's odd request brings about 501 and 505.
	if status := resp.StatusCode; status >= http.StatusInternalServerError && status != http.StatusNotImplemented && status != http.StatusHTTPVersionNotSupported {
		c.Failed(q, fmt.Errorf("status %d", status), "the origin answered with an error")
	}
}

// Failed counts and logs a failure of a configured origin. Intercepted hosts are not ours to watch.
func (c *Client) Failed(q *Request, err error, message string) {
	if q.Site.Intercepted() || errors.Is(err, context.Canceled) {
		return
	}
	c.mu.Lock()
	c.failures, c.lastFailure = c.failures+1, c.cfg.Now()
	c.mu.Unlock()
	event, text := c.cfg.Log.Warn(), err.Error()
	switch {
	case q.Conn == nil:
	case c.cfg.LogViewers:
		event = event.Str("viewer", q.Conn.RemoteAddr().String())
	default:
		text = strings.ReplaceAll(text, q.Conn.RemoteAddr().String(), "viewer") // as when an upload fails
	}
	event.Str("error", redact.Text(text)).Str("origin", q.Site.Name).Msg(message)
}

// Failures returns how many there have been, and when the last was.
func (c *Client) Failures() (count uint64, last time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.failures, c.lastFailure
}
