package web

import (
	"net/http"
	"time"

	"slwcache/internal/web/accesslog"
	"slwcache/internal/web/server"
	"slwcache/internal/web/share"
)

// serve has a request handled, and logged if that is on.
func (p *Proxy) serve(w http.ResponseWriter, r *http.Request, c *server.Conn) (answered bool) {
	if p.cfg.AccessLog.On() {
		return p.serveLogged(w, r, c)
	}
	return p.handle(w, r, c, nil)
}

func (p *Proxy) serveLogged(w http.ResponseWriter, r *http.Request, c *server.Conn) (answered bool) {
	outcome := new(share.Outcome)
	e := accesslog.Entry{Request: r, Viewer: c.Viewer, Reply: &accesslog.Reply{ResponseWriter: w}, Began: time.Now(), Aborted: true}
	defer func() { // a reply is aborted by a panic
		if answered || e.Aborted {
			result, reason := outcome.Final()
			e.Result, e.Reason = string(result), string(reason)
			p.cfg.AccessLog.Add(e)
		}
	}()
	answered = p.handle(e.Reply, r, c, outcome)
	e.Aborted = false
	return answered
}

// admits reports whether the allow lists have a request's viewer, and counts it if not.
// An intercepted viewer did not ask for the proxy, and is never refused what it would get without it.
func (p *Proxy) admits(q *share.Request) bool {
	switch {
	case q.Conn.Dialled.IsValid():
	case !p.cfg.Gate.Admits(q.Conn.Viewer):
		return false
	default:
		if site := q.Forbidding(); site != nil {
			p.cfg.Gate.Refuse(q.Conn.Viewer, "the allow of origin "+site.Name)
			return false
		}
	}
	return true
}

// serveRoute heeds no bypass: there is no origin to pass these requests to.
func (p *Proxy) serveRoute(w http.ResponseWriter, r *http.Request, c *server.Conn, outcome *share.Outcome) (answered bool) {
	switch {
	case c.Direct():
		return false
	case !p.cfg.Gate.Admits(c.Viewer):
		forbid(w, outcome)
	default:
		outcome.Note(share.Channel, "")
		if r.Host == "" { // HTTP/1.0
			r.Host = c.LocalAddr().String()
		}
		p.cfg.Routes.Serve(w, r, c.Viewer)
	}
	return true
}

func forbid(w http.ResponseWriter, outcome *share.Outcome) {
	outcome.Note(share.Denied, "")
	w.Header().Set("Cache-Control", "no-store") // or a cache on the way would refuse those who may watch
	http.Error(w, "slwcache: your address is not allowed", http.StatusForbidden)
}
