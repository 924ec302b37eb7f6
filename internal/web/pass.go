package web

import (
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httputil"

	"slwcache/internal/web/server"
)

// pass hands a request to its server, and the answer back. A manifest is still
// read on the way, since other viewers may share its segments.
func (p *Proxy) pass(w http.ResponseWriter, q *request, reason string) {
	p.countPassed(reason)
	if q.control.onlyIfCached && !q.site.dialled.IsValid() {
		http.Error(w, "slwcache: not in the cache", http.StatusGatewayTimeout)
		return
	}
	transport := q.site.transport
	if q.site.dialled.IsValid() {
		transport = q.conn.Transport(func() *http.Transport { return p.newTransport(nil) })
	}
	sent := p.cfg.Now()
	w.Header()["Content-Type"], w.Header()["Date"] = nil, nil // or net/http would add them
	defer q.showFailure()
	proxy := httputil.ReverseProxy{
		Transport: transport, BufferPool: server.Buffers, FlushInterval: -1, ErrorLog: p.server.ErrorLog(),
		Rewrite: func(r *httputil.ProxyRequest) {
			for _, name := range forwardingHeaders { // which ReverseProxy has removed
				if values := r.In.Header[name]; values != nil {
					r.Out.Header[name] = values
				}
			}
			if q.kind == playlist {
				r.Out.Header.Del("Accept-Encoding")
			}
			q.site.aim(r.Out, r.In)
		},
		ModifyResponse: func(resp *http.Response) error {
			p.warnOfStatus(q, resp.StatusCode)
			q.site.relocate(resp)
			keepFraming(w, resp)
			switch {
			case q.Method == http.MethodGet && q.whole && (q.kind == playlist || isManifestType(resp.Header)):
				_, _, err := p.readManifest(q, resp, sent)
				return err
			case unsafeMethod(q.Method) && resp.StatusCode < http.StatusBadRequest:
				p.invalidate(q)
			case q.kind == segment && resp.StatusCode/100 == 2:
				resp.Body = passedVideo{resp.Body, p}
			}
			return nil
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) { p.fail(w, q, err) },
	}
	proxy.ServeHTTP(w, q.Request)
}

// passedVideo counts a body as fetched, or the saving would look the larger the more video passes.
type passedVideo struct {
	io.ReadCloser
	p *Proxy
}

func (v passedVideo) Read(b []byte) (int, error) {
	n, err := v.ReadCloser.Read(b)
	v.p.mu.Lock()
	v.p.totals.BytesFetched += uint64(n)
	v.p.mu.Unlock()
	return n, err
}

var forwardingHeaders = []string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto"}

func unsafeMethod(method string) bool {
	return method != http.MethodGet && method != http.MethodHead && method != http.MethodOptions && method != http.MethodTrace
}

// endsWithClose reports whether only the end of the connection ends a body, so that a cut cannot be seen.
func endsWithClose(resp *http.Response) bool {
	return resp.ProtoMajor == 1 && resp.ContentLength < 0 && len(resp.TransferEncoding) == 0 && resp.Body != http.NoBody &&
		resp.StatusCode != http.StatusSwitchingProtocols
}

// keepFraming does not let a last chunk vouch for a body that nothing vouched for.
func keepFraming(w http.ResponseWriter, resp *http.Response) {
	if endsWithClose(resp) {
		w.Header().Set("Transfer-Encoding", "identity")
	}
}

// showFailure, deferred, turns an aborted reply into a reset where no length or last chunk would be missed.
func (q *request) showFailure() {
	if failure := recover(); failure != nil {
		if !q.ProtoAtLeast(1, 1) {
			q.conn.Reset()
		}
		panic(failure)
	}
}

var errOriginSilent = errors.New("the origin is silent")

// fail answers for an origin that did not.
func (p *Proxy) fail(w http.ResponseWriter, q *request, err error) {
	status := http.StatusBadGateway
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() || errors.Is(err, errOriginSilent) {
		status = http.StatusGatewayTimeout
	}
	p.warn(q, err, "no answer from the origin")
	clear(w.Header())
	w.Header().Set("Cache-Control", "no-store")
	http.Error(w, "slwcache: no answer from the origin", status)
}
