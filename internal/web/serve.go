package web

import "net/http"

// serve is the way of every viewer's request. It answers q, or returns why q must pass.
func (p *Proxy) serve(w http.ResponseWriter, q *request) (reason string) {
	if status := q.refusal(); status != 0 {
		http.Error(w, "slwcache: "+http.StatusText(status), status)
		return ""
	}
	if q.bypass = p.bypassReason(q.conn.viewer); q.bypass == "" && p.serveShifted(w, q) {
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
