// Package origin says where an HTTP request goes and under which key, and sends it there.
package origin

import (
	"crypto/x509"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"

	"slwcache/internal/front/allow"
	"slwcache/internal/hostname"
)

const via = "1.1 slwcache"

// Origin is a server behind the reverse proxy.
type Origin struct {
	// Host and Prefix choose the requests; empty ones match all. The longest
	// prefix wins, and is cut off. Host may have wildcards.
	Host, Prefix  string
	URL           *url.URL
	Roots         *x509.CertPool     // nil: the system's
	Edges         []hostname.Pattern // further servers of the same files
	IgnoreQuery   []string           // parameters that do not change the content
	IgnorePath    []string           // likewise folders, as patterns of package urlpath
	IgnoreCookies []string           // and cookies; a name may end in *
	OfferHeld     bool               // manifests on demand offer only the layers that are held

	ConnectTo    string // the host and port to dial for URL's; "": its own
	ForwardedFor bool   // the origin is told the viewer's address
	// Allow is no part of what a site is, so that a change keeps its cache. The one in force is allowed.
	Allow   allow.List
	allowed *atomic.Pointer[allow.List]
}

func (o Origin) equal(other Origin) bool {
	return o.Host == other.Host && o.Prefix == other.Prefix && o.URL.String() == other.URL.String() &&
		o.Roots.Equal(other.Roots) && o.ignoresAs(other) && o.OfferHeld == other.OfferHeld &&
		o.ConnectTo == other.ConnectTo && o.ForwardedFor == other.ForwardedFor && slices.Equal(o.Edges, other.Edges)
}

// Site is where requests go: an origin, or an address that a client dialled.
type Site struct {
	Origin
	Dialled netip.AddrPort
	// Name is the host that the admin knows the site by.
	Name      string
	id        string // starts every key, and holds all that decides what a path means
	transport *http.Transport
	toEdges   *http.Transport
	unlisted  unlisted
	hosts     hostname.Pattern // Host
	paths     []*pathRule      // IgnorePath
	rule      *hostRule        // of an intercepted host, if any
	pooled    bool             // its keys are those of all hosts of the rule's wildcard
}

// Intercepted reports whether the site is an address that a client dialled.
func (s *Site) Intercepted() bool { return s.Dialled.IsValid() }

// Aim points a copy of a client's request at the site, with its path and query as they were written.
func (s *Site) Aim(out, in *http.Request) {
	u := *in.URL
	u.Scheme, u.Host, u.User = s.URL.Scheme, s.URL.Host, nil
	out.URL, out.RequestURI, out.Host = &u, "", in.Host
	if _, ok := out.Header["User-Agent"]; !ok {
		out.Header.Set("User-Agent", "") // or Go would add its own
	}
	if s.Intercepted() {
		if strings.HasPrefix(u.RawPath, "/") && !strings.HasPrefix(u.RawPath, "//") {
			u.Opaque = u.RawPath // or net/url would escape what browsers do not, such as |
		}
		return
	}
	u.RawPath = s.folder() + strings.TrimPrefix(in.URL.EscapedPath(), s.Prefix)
	u.Path, _ = url.PathUnescape(u.RawPath) // both halves were escaped by the same package
	out.Host = s.URL.Host
	out.Header.Add("Via", via)
	s.aimAtEdge(out, in.URL.EscapedPath())
}

func (o Origin) folder() string { return strings.TrimSuffix(o.URL.EscapedPath(), "/") }

// IsDirective reports whether a parameter is one of LL-HLS's, which choose the playlist's version.
func IsDirective(name string) bool { return strings.HasPrefix(name, "_HLS_") }

// Without removes parameters from a query, and leaves the rest as it was written.
func Without(query string, unwanted func(name string) bool) string {
	return strings.Join(slices.DeleteFunc(strings.Split(query, "&"), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		return unwanted(name)
	}), "&")
}

// JoinQuery adds parameters to a URL.
func JoinQuery(address, query string) string {
	switch {
	case query == "":
		return address
	case strings.Contains(address, "?"):
		return address + "&" + query
	}
	return address + "?" + query
}

// Hostname returns a host without its port.
func Hostname(host string) string {
	if strings.Contains(host, ":") {
		if name, _, err := net.SplitHostPort(host); err == nil {
			return name
		}
	}
	return host
}
