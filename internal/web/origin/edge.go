package origin

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/publicsuffix"

	"slwcache/internal/hostname"
)

const (
	// edgeMark begins the path element that names an edge, as in PREFIX/~edge~https~cdn.example~443/PATH.
	edgeMark = "/~edge~"
	// cookieMark begins the name of a cookie that an edge in another domain has set.
	cookieMark = "slwcache-edge-"
)

// otherServices are the ports of mail, shells, printers and the like, some of which
// would take a request's lines for commands. An edge is on one only if its pattern says so.
var otherServices = strings.Fields("21 22 23 25 53 110 111 119 135 139 143 389 445 465 515 587 631 636 993 995 2049 2375 3306 5432 6379 9100 11211")

func (e endpoint) element() string { return edgeMark + e.scheme + "~" + e.name + "~" + e.port }

func parseEdge(element string) (e endpoint) {
	e.scheme, element, _ = strings.Cut(strings.TrimPrefix(element, edgeMark), "~")
	e.name, e.port, _ = strings.Cut(element, "~")
	return e
}

// splitEdge parts a path on the proxy into the element that names an edge, if it has one, and the path on that edge.
func (s *Site) splitEdge(path string) (element, rest string) {
	rest, ok := strings.CutPrefix(path, s.Prefix)
	if !ok || !strings.HasPrefix(rest, edgeMark) || s.Intercepted() {
		return "", ""
	}
	if end := strings.IndexByte(rest[1:], '/'); end >= 0 {
		return rest[:end+1], rest[end+1:]
	}
	return rest, ""
}

// WithoutEdge returns a path on the proxy as it is whichever edge serves it: in the origin's folder, the origin's own.
func (s *Site) WithoutEdge(path string) string {
	element, onEdge := s.splitEdge(path)
	if element == "" {
		return path
	}
	if rest, ok := below(onEdge, s.folder()); ok {
		return s.Prefix + rest
	}
	return s.Prefix + edgeMark + onEdge
}

// WithoutEdge is Site.WithoutEdge for a URL in the answer to q.
func (q *Request) WithoutEdge(address string) string {
	if !strings.Contains(address, edgeMark) {
		return address
	}
	u, s := q.Locate(address)
	if s == nil {
		return address
	}
	root := u.Scheme + "://" + u.Host
	return root + s.WithoutEdge(strings.TrimPrefix(address, root))
}

// names reports whether a server is among the site's edges without the help of a wildcard.
func (s *Site) names(e endpoint) bool {
	return slices.ContainsFunc(s.Edges, func(p hostname.Pattern) bool { return !p.Wild() && admits(p, e) })
}

func admits(p hostname.Pattern, e endpoint) bool {
	return p.Match(e.hostPort()) && (p.Port() != "" || !slices.Contains(otherServices, e.port))
}

// isEdge reports whether a server is one of a site's edges. A wildcard does not stand for an
// origin: that would open its other folders, or mix its files with the site's.
func (t *Table) isEdge(s *Site, e endpoint) bool {
	return s.names(e) || slices.ContainsFunc(s.Edges, func(p hostname.Pattern) bool { return admits(p, e) }) &&
		!slices.ContainsFunc(t.sites, func(other *Site) bool { return endpointOf(other.URL) == e })
}

// edgeRefusal returns the status for a request that its edge may not be sent, or 0. The origin's own
// folder may be spelt as an edge's, for the paths that would else be another origin's.
func (q *Request) edgeRefusal() int {
	_, path := q.Site.splitEdge(q.Path())
	e := parseEdge(q.Edge)
	_, inFolder := below(path, q.Site.folder())
	switch {
	case !e.valid(), path == "", strings.Contains(path, edgeMark), !q.table.isEdge(q.Site, e) && (!inFolder || e != endpointOf(q.Site.URL)):
		return http.StatusForbidden
	case !q.mayGoToEdge():
		return http.StatusMethodNotAllowed
	}
	return 0
}

func (q *Request) mayGoToEdge() bool { return q.PlainGet() || q.Method == http.MethodOptions }

// aimAtEdge points a request at the edge that a path on the proxy names, if any.
func (s *Site) aimAtEdge(out *http.Request, path string) {
	element, path := s.splitEdge(path)
	if element == "" {
		return
	}
	e, u := parseEdge(element), out.URL
	u.Scheme, u.Host, out.Host, u.RawPath = e.scheme, e.host(), e.host(), path
	u.Path, _ = url.PathUnescape(path) // net/url has escaped it
	if !s.sharesCookies(e) {
		editCookies(out.Header, func(pair string) string { return strings.TrimPrefix(pair, cookieMark) })
	}
}

// sharesCookies reports whether an edge is in the origin's own domain, and no less secure.
func (s *Site) sharesCookies(e endpoint) bool {
	own := endpointOf(s.URL)
	return domainOf(e.name) == domainOf(own.name) && (e.scheme == own.scheme || e.scheme == "https")
}

func domainOf(name string) string {
	if _, err := netip.ParseAddr(name); err != nil {
		if domain, err := publicsuffix.EffectiveTLDPlusOne(name); err == nil {
			return domain
		}
	}
	return name
}

// withholdLogin takes out of a request to an edge what its player, which sees only the proxy, has meant for the origin.
func (q *Request) withholdLogin() {
	e := parseEdge(q.Edge)
	if q.Header["Authorization"] == nil && q.Header["Cookie"] == nil {
		return
	}
	trusted := q.Site.sharesCookies(e)
	if !trusted || e.name != endpointOf(q.Site.URL).name {
		q.Header.Del("Authorization")
	}
	if !trusted {
		editCookies(q.Header, func(pair string) string {
			if !strings.HasPrefix(pair, cookieMark) {
				return ""
			}
			return pair
		})
	}
}

// editCookies replaces each of a request's cookies, or with "" drops it.
func editCookies(h http.Header, edit func(pair string) string) {
	var kept []string
	for pair := range strings.SplitSeq(strings.Join(h["Cookie"], ";"), ";") {
		if pair = edit(strings.TrimSpace(pair)); pair != "" {
			kept = append(kept, pair)
		}
	}
	if h.Del("Cookie"); kept != nil {
		h.Set("Cookie", strings.Join(kept, "; "))
	}
}

// scopeCookies has the player send the cookies that an edge sets to that edge alone.
func (q *Request) scopeCookies(h http.Header) {
	for i, line := range h["Set-Cookie"] {
		fields := strings.Split(strings.TrimSpace(line), ";")
		kept := fields[:1]
		for _, field := range fields[1:] {
			switch name, value, _ := strings.Cut(strings.TrimSpace(field), "="); {
			case strings.EqualFold(name, "Path") && strings.HasPrefix(value, "/"):
				kept = append(kept, " Path="+q.Site.Prefix+q.Edge+value)
			case strings.EqualFold(name, "Domain"), strings.EqualFold(name, "Secure") && (q.Conn == nil || q.TLS == nil):
			default:
				kept = append(kept, field)
			}
		}
		if !q.Site.sharesCookies(parseEdge(q.Edge)) {
			kept[0] = cookieMark + kept[0]
		}
		h["Set-Cookie"][i] = strings.Join(kept, ";")
	}
}

// edgeTransport keeps a wildcard from leading further into the gateway's own networks than the origin lies.
func (c *Client) edgeTransport(s *Site, lookUp LookUp) *http.Transport {
	t := c.newTransport(s.Roots)
	t.DialContext = func(ctx context.Context, network, to string) (net.Conn, error) {
		conn, err := c.cfg.Dial(ctx, network, to)
		name, port, _ := net.SplitHostPort(to) // the transport has joined them
		if _, notLiteral := netip.ParseAddr(name); err != nil || notLiteral == nil || s.names(endpoint{"", name, port}) {
			return conn, err
		}
		peer, _ := netip.ParseAddrPort(conn.RemoteAddr().String()) // none for what is not IP
		if depth := depthOf(peer.Addr()); depth > 0 {
			own, _ := lookUp(ctx, "ip", cmp.Or(Hostname(s.ConnectTo), s.URL.Hostname())) // with none it is refused
			if !slices.ContainsFunc(own, func(a netip.Addr) bool { return depthOf(a) >= depth }) {
				_ = conn.Close()
				return nil, fmt.Errorf("the edge %s has the internal address %s; name it in edges without a wildcard", name, peer.Addr())
			}
		}
		return conn, nil
	}
	return t
}

// depthOf is 0 for a public address, 1 for a private one, and 2 for the gateway itself or its link.
func depthOf(a netip.Addr) int {
	switch a = a.Unmap(); {
	case a.IsPrivate():
		return 1
	case a.IsValid() && !a.IsGlobalUnicast():
		return 2
	}
	return 0
}

// transport is what reaches the server that q is for.
func (q *Request) transport() *http.Transport {
	if q.Edge != "" && parseEdge(q.Edge) != endpointOf(q.Site.URL) {
		return q.Site.toEdges
	}
	return q.Site.transport
}
