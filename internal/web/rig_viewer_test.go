package web_test

import (
	"bytes"
	"crypto/tls"
	"io"
	"net/http"
	"strings"
	"testing"
)

// viewer is an HTTP client of one address.
type viewer struct {
	t      *testing.T
	base   string
	client *http.Client
}

func newViewer(t *testing.T, base string, secure *tls.Config) *viewer {
	transport := &http.Transport{DialContext: networkOf(t).dial, DisableCompression: true, TLSClientConfig: secure, MaxIdleConnsPerHost: 32}
	t.Cleanup(transport.CloseIdleConnections)
	return &viewer{t: t, base: base, client: &http.Client{
		Transport: transport, Timeout: 2 * patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// reply is a response whose body may still be arriving.
type reply struct {
	status int
	header http.Header
	body   []byte
	err    error
	rest   io.ReadCloser
}

// begin returns once the head has come. It may be called from any goroutine.
func (v *viewer) begin(method, path string, body io.Reader, header ...string) *reply {
	req, err := http.NewRequestWithContext(v.t.Context(), method, v.base+path, body)
	if err != nil {
		return &reply{err: err}
	}
	addHeaders(req.Header, header)
	if host := req.Header.Get("Host"); host != "" {
		req.Host = host
	}
	resp, err := v.client.Do(req) //nolint:bodyclose // finish closes it
	if err != nil {
		return &reply{err: err}
	}
	return &reply{status: resp.StatusCode, header: resp.Header, rest: resp.Body}
}

func (r *reply) read(n int) *reply {
	if r.err == nil {
		b := make([]byte, n)
		n, r.err = io.ReadFull(r.rest, b)
		r.body = append(r.body, b[:n]...)
	}
	return r
}

func (r *reply) finish() *reply {
	if r.err == nil {
		var b []byte
		b, r.err = io.ReadAll(r.rest)
		r.body = append(r.body, b...)
	}
	if r.rest != nil {
		r.rest.Close()
	}
	return r
}

func (r *reply) want(t *testing.T, status int, body []byte) *reply {
	t.Helper()
	if r.err != nil || r.status != status || !bytes.Equal(r.body, body) {
		t.Errorf("got status %d, %d bytes %.24q, error %v; want %d, %d bytes %.24q",
			r.status, len(r.body), r.body, r.err, status, len(body), body)
	}
	return r
}

func (r *reply) wantHeader(t *testing.T, name, want string) *reply {
	t.Helper()
	if got := strings.Join(r.header.Values(name), ", "); got != want {
		t.Errorf("%s is %q, want %q", name, got, want)
	}
	return r
}

func (v *viewer) get(path string, header ...string) *reply {
	return v.begin(http.MethodGet, path, nil, header...).finish()
}

// started returns once the first n bytes have come.
func (v *viewer) started(path string, n int, header ...string) *reply {
	v.t.Helper()
	r := v.begin(http.MethodGet, path, nil, header...).read(n)
	if r.err != nil {
		v.t.Errorf("the start of %s: %v", path, r.err)
	}
	return r
}

// load fetches a path that must exist.
func (v *viewer) load(path string, header ...string) *reply {
	v.t.Helper()
	r := v.get(path, header...)
	if r.err != nil || r.status != http.StatusOK {
		v.t.Fatalf("%s: status %d, error %v", path, r.status, r.err)
	}
	return r
}

func (v *viewer) want(path string, body []byte, header ...string) *reply {
	v.t.Helper()
	return v.get(path, header...).want(v.t, http.StatusOK, body)
}

// watch loads /live.m3u8 and checks segments that publish put out.
func (v *viewer) watch(broadcast string, names []string) {
	v.t.Helper()
	v.load("/live.m3u8")
	for _, name := range names {
		v.want("/"+name, video(broadcast+name))
	}
}
