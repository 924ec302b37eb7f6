package web

import (
	"crypto/tls"
	"net"
	"net/http"

	"slwcache/internal/web/server"
)

// Serve answers the connections of l until Close, with TLS if that is not nil.
// A connection with a method Dialled() netip.AddrPort is an intercepted one.
func (p *Proxy) Serve(l net.Listener, secure *tls.Config) error { return p.server.Serve(l, secure) }

// handle leaves what is not for video to net/http.
func (p *Proxy) handle(w http.ResponseWriter, r *http.Request, c *server.Conn) bool {
	q := new(p.newRequest(c, r))
	if reason := p.serve(w, q); reason != "" {
		if c.Direct() && q.kind == unknown {
			return false
		}
		p.pass(w, q, reason)
	}
	return true
}

// serve is the way of every viewer's request. It answers q, or returns why q must pass.
func (p *Proxy) serve(w http.ResponseWriter, q *request) (reason string) {
	if status := q.refusal(); status != 0 {
		http.Error(w, "slwcache: "+http.StatusText(status), status)
		return ""
	}
	if q.bypass = p.bypassReason(q.conn.Viewer); q.bypass == "" && p.serveShifted(w, q) {
		return ""
	}
	return p.share(w, q)
}

// share answers q from the cache or a shared fetch, or returns why q must pass. Either way it classifies q.
func (p *Proxy) share(w http.ResponseWriter, q *request) (reason string) {
	if reason = q.unshareable(); reason != "" {
		q.listing = p.listingOf(q)
		return reason
	}
	for range maxAttempts {
		found := p.lookup(q)
		switch {
		case found.held != nil:
			defer found.held.release()
			p.count(q, Counts{Hits: 1, BytesServed: p.reply(w, q, found.held, nil)})
			return ""
		case found.fetch == nil:
			return found.reason
		}
		if reason, again := p.follow(w, q, found.fetch); !again {
			return reason
		}
	}
	return notShareable
}
