package httpclient

import (
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/publicsuffix"

	"slwcache/internal/redact"
	"slwcache/internal/tv"
	"slwcache/internal/version"
)

const (
	maxRedirects   = 10
	maxCookies     = 64
	maxCookieBytes = 4096
)

// ErrSilent says that a server did not answer, or go on, in time.
var ErrSilent = errors.New("the source is silent")

// StatusError is an answer that is no success.
type StatusError int

func (e StatusError) Error() string {
	return strings.TrimSpace(fmt.Sprintf("the source answered %d %s", int(e), http.StatusText(int(e))))
}

// Session is the requests of one channel, from its opening to its end. It is safe for concurrent use.
type Session struct {
	from      tv.Address
	timeout   time.Duration
	transport *http.Transport
	jar       *cookiejar.Jar

	mu      sync.Mutex
	cookies map[[4]string]bool // those in the jar
}

// Open returns a session with no connections yet.
func Open(cfg Config, from tv.Address) *Session {
	jar, _ := cookiejar.New(&cookiejar.Options{PublicSuffixList: publicsuffix.List}) // it never fails
	return &Session{from: from, timeout: cfg.timeout(), transport: cfg.newTransport(), jar: jar, cookies: map[[4]string]bool{}}
}

// Close hangs up, since a provider may count idle connections too.
func (s *Session) Close() { s.transport.CloseIdleConnections() }

// Get returns a successful response, whose Request has the URL that redirects led to.
// The header is added to the list's.
func (s *Session) Get(ctx context.Context, u *url.URL, header http.Header) (*http.Response, error) {
	for range maxRedirects + 1 {
		resp, err := s.exchange(ctx, u, header)
		if err != nil {
			return nil, err
		}
		if resp.StatusCode == http.StatusOK || resp.StatusCode == http.StatusPartialContent {
			return decoded(resp)
		}
		_ = resp.Body.Close() // nothing was written
		location := resp.Header.Get("Location")
		if resp.StatusCode/100 != 3 || location == "" {
			return nil, StatusError(resp.StatusCode)
		}
		if u, err = u.Parse(location); err != nil {
			return nil, errors.New("the source redirects to what is no URL")
		}
	}
	return nil, fmt.Errorf("the source redirects more than %d times", maxRedirects)
}

// decoded undoes the compression that some servers use unasked.
func decoded(resp *http.Response) (*http.Response, error) {
	if !strings.EqualFold(resp.Header.Get("Content-Encoding"), "gzip") {
		return resp, nil
	}
	plain, err := gzip.NewReader(resp.Body)
	if err != nil {
		return nil, errors.Join(err, resp.Body.Close())
	}
	resp.ContentLength, resp.Body = -1, struct {
		io.Reader
		io.Closer
	}{plain, resp.Body}
	return resp, nil
}

func (s *Session) exchange(parent context.Context, u *url.URL, header http.Header) (*http.Response, error) {
	if u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("the source leads to %.10q, which is not HTTP", u.Scheme)
	}
	ctx, cancel := context.WithCancelCause(parent)
	b := &body{ctx: ctx, cancel: cancel, timeout: s.timeout}
	b.timer = time.AfterFunc(s.timeout, func() { cancel(fmt.Errorf("%w for %v", ErrSilent, s.timeout)) })
	resp, err := s.transport.RoundTrip(s.request(u, header).WithContext(ctx))
	b.timer.Stop()
	if err != nil {
		defer cancel(nil)
		return nil, b.explain(err)
	}
	s.keepCookies(u, resp.Cookies())
	b.from, resp.Body = resp.Body, b
	return resp, nil
}

func (s *Session) request(u *url.URL, header http.Header) *http.Request {
	r := &http.Request{Method: http.MethodGet, URL: new(*u), Header: http.Header{"User-Agent": {"slwcache/" + version.String()}, "Accept": {"*/*"}}}
	r.URL.RawQuery = strings.ReplaceAll(u.RawQuery, " ", "%20")
	for name, values := range s.from.Header {
		r.Header[http.CanonicalHeaderKey(name)] = values
	}
	user := u.User
	if s.isHome(u) {
		r.Host, user = r.Header.Get("Host"), cmp.Or(user, s.from.URL.User)
	} else {
		r.Header.Del("Authorization")
		r.Header.Del("Cookie")
	}
	r.Header.Del("Range")
	r.Header.Del("Accept-Encoding")
	maps.Copy(r.Header, header)
	if password, _ := user.Password(); user != nil && r.Header.Get("Authorization") == "" {
		r.SetBasicAuth(user.Username(), password)
	}
	for _, c := range s.jar.Cookies(u) {
		r.AddCookie(c)
	}
	return r
}

// isHome reports whether a URL is of the server that the list names, or of its HTTPS.
func (s *Session) isHome(u *url.URL) bool {
	port := func(u *url.URL) string {
		return cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
	}
	home := s.from.URL
	same := u.Scheme == home.Scheme && port(u) == port(home)
	return strings.EqualFold(u.Hostname(), home.Hostname()) && (same || u.Scheme == "https" && port(home) == "80" && port(u) == "443")
}

func (s *Session) keepCookies(u *url.URL, cookies []*http.Cookie) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range cookies {
		key := [4]string{u.Host, c.Domain, cmp.Or(c.Path, u.Path[:strings.LastIndex(u.Path, "/")+1]), c.Name}
		if len(c.Raw) <= maxCookieBytes && (s.cookies[key] || len(s.cookies) < maxCookies) {
			s.cookies[key] = true
			s.jar.SetCookies(u, []*http.Cookie{c})
		}
	}
}

// body gives up when a read waits too long.
type body struct {
	from    io.ReadCloser
	ctx     context.Context //nolint:containedctx // it is the request's
	cancel  context.CancelCauseFunc
	timer   *time.Timer
	timeout time.Duration
}

func (b *body) Read(p []byte) (int, error) {
	b.timer.Reset(b.timeout)
	n, err := b.from.Read(p)
	b.timer.Stop()
	if err != nil && (err != io.EOF || b.ctx.Err() != nil) { //nolint:errorlint // a wrapped EOF is a cut connection
		err = b.explain(err)
	}
	return n, err
}

func (b *body) Close() error {
	defer b.cancel(nil)
	return b.from.Close()
}

// explain keeps out of an error what a server may have echoed.
func (b *body) explain(err error) error {
	switch text := redact.Error(err); {
	case b.ctx.Err() != nil:
		return context.Cause(b.ctx)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the source hung up")
	case text != err.Error():
		return errors.New(text)
	}
	return err
}
