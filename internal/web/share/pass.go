package share

import (
	"errors"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"strings"

	"slwcache/internal/front/conns"
	"slwcache/internal/web/catalog"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/origin"
	"slwcache/internal/web/server"
)

// Pass hands a request to its server, and the answer back. A manifest is still
// read on the way, since other viewers may share its segments.
func (c *Cache) Pass(w http.ResponseWriter, q *Request, reason Reason, errorLog *log.Logger) {
	visit, passed := c.visit(q, reason)
	defer visit.end()
	if visit.join(w) {
		return
	}
	if q.Control.OnlyIfCached && !q.Site.Intercepted() {
		http.Error(w, "slwcache: not in the cache", http.StatusGatewayTimeout)
		return
	}
	sent := c.cfg.Now()
	if !q.ProtoAtLeast(1, 1) {
		w = finalOnly{w}
	}
	defer q.showFailure()
	proxy := httputil.ReverseProxy{
		Transport: c.cfg.Client.Passing(&q.Request, q.Kind != catalog.Unknown), BufferPool: server.Buffers, FlushInterval: -1, ErrorLog: errorLog,
		Rewrite: func(r *httputil.ProxyRequest) {
			for _, name := range httpcache.ForwardingHeaders { // which ReverseProxy has removed
				if values := r.In.Header[name]; values != nil {
					r.Out.Header[name] = values
				}
			}
			if q.Kind == catalog.Playlist {
				askForManifest(q, r.Out)
			}
			q.Site.Aim(r.Out, r.In)
		},
		ModifyResponse: func(resp *http.Response) error {
			w.Header()["Content-Type"], w.Header()["Date"] = nil, nil // or net/http would add them
			c.cfg.Client.Received(&q.Request, resp)
			c.fetcher.watch(q, resp)
			if own := *resp; visit.relay(w, &own) {
				resp.Body = http.NoBody // others may still be reading it
				return errRelayed
			}
			passed()
			keepFraming(w, resp)
			switch {
			case q.PlainGet() && (q.Kind == catalog.Playlist || isManifestType(resp.Header) || looksLikeManifest(q, resp)):
				return c.passManifest(q, resp, sent)
			case maybeSide(q, resp):
				return c.passSide(q, resp)
			case q.Unsafe() && resp.StatusCode < http.StatusBadRequest:
				c.cfg.Catalog.Invalidate(q.Key, q.Listing)
			case resp.StatusCode/100 == 2 && (q.Kind == catalog.Segment || isMediaType(resp.Header)):
				// Or the saving would look the larger the more video passes.
				resp.Body = readCloser{c.cfg.Counters.fetching(&Request{Listing: catalog.Listing{Kind: catalog.Segment}}, resp.Body), resp.Body}
			}
			c.fetcher.sniff(q, resp, sent)
			return nil
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			if !errors.Is(err, errRelayed) {
				passed()
				c.endPass(w, q, err)
			}
		},
	}
	proxy.ServeHTTP(w, q.Request.Request.Request)
}

func isManifestType(h http.Header) bool {
	name := httpcache.MediaType(h)
	return strings.HasSuffix(name, "mpegurl") || name == "application/dash+xml"
}

func isMediaType(h http.Header) bool {
	name := httpcache.MediaType(h)
	return strings.HasPrefix(name, "video/") || strings.HasPrefix(name, "audio/") || name == "application/ogg"
}

// keepFraming does not let a last chunk say that a body is whole when nothing has said so to us.
func keepFraming(w http.ResponseWriter, resp *http.Response) {
	if httpcache.EndsWithClose(resp) {
		w.Header().Set("Transfer-Encoding", "identity")
	}
}

// showFailure, deferred, turns an aborted reply into a reset where no length or last chunk would be missed.
func (q *Request) showFailure() {
	if failure := recover(); failure != nil {
		if !q.ProtoAtLeast(1, 1) {
			q.Conn.Reset()
		}
		panic(failure)
	}
}

// fail answers for an origin that did not.
func (c *Cache) fail(w http.ResponseWriter, q *Request, err error) {
	if errors.Is(err, conns.ErrNoDescriptor) { // which is no fault of the origin
		c.cfg.Counters.warn("open_files", "refusing HTTP requests: "+err.Error(), "")
		clear(w.Header())
		w.Header().Set("Retry-After", "1")
		http.Error(w, "slwcache: too many open files", http.StatusServiceUnavailable)
		return
	}
	status := http.StatusBadGateway
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() || errors.Is(err, origin.ErrSilent) {
		status = http.StatusGatewayTimeout
	}
	c.cfg.Client.Failed(&q.Request, err, "no answer from the origin")
	clear(w.Header())
	w.Header().Set("Cache-Control", "no-store")
	http.Error(w, "slwcache: no answer from the origin", status)
}
