package origin

import (
	"cmp"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
)

const maxUnlisted = 8 // hosts that are remembered for one origin

// Mapper turns the URLs in a configured origin's answer to one request into those that its player must be given.
type Mapper struct {
	q *Request
	// ByHost says that a result so far depends on the scheme or name by which the viewer knows the proxy.
	ByHost bool
}

// Mapper returns the mapper for the answer to q.
func (q *Request) Mapper() *Mapper { return &Mapper{q: q} }

// Upstream is the URL that q has at its origin or edge.
func (q *Request) Upstream() *url.URL {
	out := http.Request{Header: http.Header{}}
	q.Site.Aim(&out, q.Request.Request)
	return out.URL
}

// Table identifies the origins that q was routed among.
func (q *Request) Table() *Table { return q.table }

// place is where an address is on the proxy.
type place struct {
	host       string // "" for the one that the viewer has used
	root, rest string // of the path; root stands for the origin's folder, or for an edge
	depth      int    // the folders that a relative URL may rise by, whichever edge serves it
}

// Map returns what to write for a reference that is relative to base at the origin. What is no origin's or
// edge's comes to name its own server, and if it is video, the admin is told of that.
func (m *Mapper) Map(base *url.URL, ref string, video bool) string {
	head, tail := ref, ""
	if i := strings.IndexAny(ref, "?#"); i >= 0 {
		head, tail = ref[:i], ref[i:]
	}
	from := address{endpointOf(base), withoutDots(base.EscapedPath())}
	to, ok := from.resolve(head)
	here, onProxy := m.place(from)
	if !ok || head == "" || !onProxy {
		return ref
	}
	absolute := schemeOf.MatchString(head)
	there, ours := m.place(to)
	switch {
	case !ours && absolute:
		m.noteUnlisted(to, video)
		return ref
	case !ours:
		m.noteUnlisted(to, video)
		if strings.HasPrefix(head, "//") {
			if m.ByHost = true; (m.q.TLS != nil) == (to.scheme == "https") {
				return ref
			}
		}
		return to.String() + tail
	case !absolute && head[0] != '/' && rise(head) <= here.depth && here.host == there.host && here.root == there.root:
		return ref
	}
	mapped := cmp.Or(there.root+there.rest, "/") + tail
	if there.host != here.host {
		mapped = "//" + cmp.Or(there.host, m.q.Host) + mapped
	}
	m.ByHost = m.ByHost || mapped != ref && slices.ContainsFunc(m.q.table.sites, func(s *Site) bool { return s.Host != "" })
	return mapped
}

// place prefers the request's own origin and edge, then other origins, and then further edges.
func (m *Mapper) place(a address) (p place, ok bool) {
	q := m.q
	if p, ok = m.inFolder(q.Site, a); ok {
		return p, true
	}
	if q.Edge == a.element() && q.table.isEdge(q.Site, a.endpoint) {
		return m.onEdge(q.Site, a)
	}
	sites := []*Site{q.Site}
	if q.Header["Authorization"] == nil { // or the player would hand it to the other origin
		sites = append(sites, q.table.sites...)
	}
	for _, s := range sites[1:] {
		if other, found := m.inFolder(s, a); found && (!ok || len(other.rest) < len(p.rest)) {
			p, ok = other, true
		}
	}
	for _, s := range sites {
		if !ok && q.mayGoToEdge() && q.table.isEdge(s, a.endpoint) {
			p, ok = m.onEdge(s, a)
		}
	}
	return p, ok
}

func (m *Mapper) inFolder(s *Site, a address) (place, bool) {
	rest, ok := below(a.path, s.folder())
	if !ok || a.endpoint != endpointOf(s.URL) {
		return place{}, false
	}
	p := place{root: s.Prefix, rest: rest, depth: strings.Count(rest, "/") - 1}
	if !strings.HasPrefix(p.root+rest, "//") && m.reach(s, &p) {
		return p, true
	}
	return m.onEdge(s, a)
}

func (m *Mapper) onEdge(s *Site, a address) (place, bool) {
	p := place{root: s.Prefix + a.element(), rest: a.path, depth: strings.Count(a.path, "/") - 1}
	if rest, ok := below(a.path, s.folder()); ok {
		p.depth = strings.Count(rest, "/") - 1
	}
	ok := m.reach(s, &p)
	return p, ok
}

// reach finds the host on which a place's path leads to a site, and reports whether there is one.
func (m *Mapper) reach(s *Site, p *place) bool {
	leads := func(host string) bool { return m.q.table.site(netip.AddrPort{}, host, p.root+p.rest) == s }
	switch {
	case strings.Contains(p.rest, edgeMark):
		return false
	case leads(m.q.Host):
		return true
	case s == m.q.Site, s.Host == "":
		return false
	}
	p.host = s.Host
	if strings.Contains(s.Host, "*") {
		p.host = s.URL.Hostname() // as where the gateway stands in for the origin's own name
	}
	if _, port, err := net.SplitHostPort(m.q.Host); err == nil {
		p.host = net.JoinHostPort(p.host, port)
	}
	return leads(p.host)
}

// relocate keeps a redirect on the proxy, and an edge's cookies to that edge.
func (q *Request) relocate(h http.Header) {
	if q.Site.Intercepted() {
		return
	}
	if to := h.Get("Location"); to != "" {
		page := strings.Contains(q.Header.Get("Accept"), "text/html")
		h.Set("Location", q.Mapper().Map(q.Upstream(), to, q.PlainGet() && !page))
	}
	if q.Edge != "" {
		q.scopeCookies(h)
	}
}

// unlisted is the servers that an origin has lately sent players to, and that are not its edges.
type unlisted struct {
	mu    sync.Mutex
	hosts []string
}

func (m *Mapper) noteUnlisted(a address, video bool) {
	s, warn := m.q.Site, m.q.table.client.cfg.Warn
	if !video || warn == nil || m.q.Header["Authorization"] != nil || m.q.table.isEdge(s, a.endpoint) {
		return
	}
	host := a.name
	if slices.Contains(otherServices, a.port) {
		host = a.hostPort()
	}
	s.unlisted.mu.Lock()
	if known := s.unlisted.hosts; !slices.Contains(known, host) {
		s.unlisted.hosts = append(slices.Clone(known[max(len(known)+1-maxUnlisted, 0):]), host)
	}
	hosts := s.unlisted.hosts
	s.unlisted.mu.Unlock()
	var line []string
	for _, p := range s.Edges {
		line = append(line, strconv.Quote(p.String()))
	}
	for _, h := range hosts {
		line = append(line, strconv.Quote(h))
	}
	warn("unlisted_host", "video from "+s.Name+" is not shared: players are sent past slwcache, to "+strings.Join(hosts, ", "),
		"if they serve this origin's files, give it --edges, or under its [[origin]]: edges = ["+strings.Join(line, ", ")+"]")
}
