package web

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// site is where requests go: an origin, or an address that a client dialled.
type site struct {
	Origin
	id        string // starts every key
	dialled   netip.AddrPort
	transport *http.Transport
}

// originMark joins a serial and a host in an origin's id. An origin that changes gets a new id, and so new keys.
const originMark = "@"

func (p *Proxy) newSite(o Origin) *site {
	return &site{Origin: o, id: strconv.FormatUint(p.nextSerial(), 10) + originMark + o.URL.Host, transport: p.newTransport(o.Roots)}
}

func (p *Proxy) newTransport(roots *x509.CertPool) *http.Transport {
	return &http.Transport{
		DialContext: p.cfg.Dial, TLSClientConfig: &tls.Config{RootCAs: roots}, TLSHandshakeTimeout: p.cfg.HeaderTimeout,
		DisableCompression: true, MaxResponseHeaderBytes: maxHeaderBytes, ExpectContinueTimeout: time.Second,
		MaxIdleConns: 1024, MaxIdleConnsPerHost: 64, IdleConnTimeout: time.Minute,
	}
}

func hostname(host string) string {
	if strings.Contains(host, ":") {
		if name, _, err := net.SplitHostPort(host); err == nil {
			return name
		}
	}
	return host
}

// siteOf returns the site of a request, or nil. An intercepted request's keys
// hold the address that it dialled, so that a false Host poisons nothing.
func (p *Proxy) siteOf(dialled netip.AddrPort, host, path string) *site {
	routes := p.routes.Load()
	if dialled.IsValid() {
		host = strings.ToLower(host)
		id, ignored := dialled.String(), routes.ignoreQuery[hostname(host)]
		for _, name := range ignored {
			id += "&" + url.QueryEscape(name)
		}
		return &site{
			Origin: Origin{URL: &url.URL{Scheme: "http", Host: dialled.String()}, IgnoreQuery: ignored},
			id:     id + " " + host, dialled: dialled, transport: p.anyServer,
		}
	}
	var best *site
	for _, s := range routes.sites {
		rest, under := strings.CutPrefix(path, s.Prefix)
		if !under || rest != "" && rest[0] != '/' || s.Host != "" && !strings.EqualFold(s.Host, hostname(host)) {
			continue
		}
		if best == nil || len(s.Prefix) > len(best.Prefix) || len(s.Prefix) == len(best.Prefix) && best.Host == "" && s.Host != "" {
			best = s
		}
	}
	return best
}

// locate returns the site of a URL in the answer to q, or nil if a player's request for it would not come to us.
func (p *Proxy) locate(q *request, address string) (*url.URL, *site) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, nil
	}
	here := strings.EqualFold(hostname(u.Host), hostname(q.Host))
	if q.site.dialled.IsValid() {
		if here {
			return u, q.site
		}
		return nil, nil // we cannot know which address the player will dial
	}
	if s := p.siteOf(q.site.dialled, u.Host, u.EscapedPath()); s != nil && (here || s.Host != "") {
		return u, s
	}
	return nil, nil
}

// key names what a URL stands for.
func (s *site) key(path, query string) string {
	if len(s.IgnoreQuery) > 0 {
		query = without(query, func(name string) bool { return slices.Contains(s.IgnoreQuery, name) && !isDirective(name) })
	}
	if query == "" {
		return s.id + " " + path
	}
	return s.id + " " + path + "?" + query
}

// siteName returns the host that a key's site stands for.
func siteName(key string) string {
	id, rest, _ := strings.Cut(key, " ")
	if _, host, isOrigin := strings.Cut(id, originMark); isOrigin {
		return host
	}
	host, _, _ := strings.Cut(rest, " ")
	return hostname(host)
}

// echoesToken reports whether a manifest repeats a parameter that its key
// leaves out. Shared, it would hand one viewer's token to another.
func (s *site) echoesToken(query string, body []byte) bool {
	for pair := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(pair, "=")
		if !slices.Contains(s.IgnoreQuery, name) || isDirective(name) {
			continue
		}
		if bytes.Contains(body, []byte(name+"=")) || len(value) >= leastTokenBytes && bytes.Contains(body, []byte(value)) {
			return true
		}
	}
	return false
}

// isDirective reports whether a parameter is one of LL-HLS's, which choose the playlist's version.
func isDirective(name string) bool { return strings.HasPrefix(name, "_HLS_") }

// without removes parameters from a query, and leaves the rest as it was written.
func without(query string, unwanted func(name string) bool) string {
	return strings.Join(slices.DeleteFunc(strings.Split(query, "&"), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		return unwanted(name)
	}), "&")
}

// aim points a copy of a client's request at the site, with its path and query as they were written.
func (s *site) aim(out, in *http.Request) {
	u := *in.URL
	u.Scheme, u.Host, u.User = s.URL.Scheme, s.URL.Host, nil
	out.URL, out.RequestURI, out.Host = &u, "", in.Host
	if _, ok := out.Header["User-Agent"]; !ok {
		out.Header.Set("User-Agent", "") // or Go would add its own
	}
	if s.dialled.IsValid() {
		if strings.HasPrefix(u.RawPath, "/") && !strings.HasPrefix(u.RawPath, "//") {
			u.Opaque = u.RawPath // or net/url would escape what browsers do not, such as |
		}
		return
	}
	u.RawPath = strings.TrimSuffix(s.URL.EscapedPath(), "/") + strings.TrimPrefix(in.URL.EscapedPath(), s.Prefix)
	u.Path, _ = url.PathUnescape(u.RawPath) // both halves were escaped by the same package
	out.Host = s.URL.Host
	out.Header.Add("Via", via)
}

const via = "1.1 slwcache"

// relocate keeps a redirect within an origin on the proxy.
func (s *site) relocate(resp *http.Response) {
	to, err := resp.Location()
	if err != nil || s.dialled.IsValid() || to.Scheme != s.URL.Scheme || to.Host != s.URL.Host {
		return
	}
	if rest, ok := strings.CutPrefix(to.RequestURI(), strings.TrimSuffix(s.URL.EscapedPath(), "/")+"/"); ok && !strings.HasPrefix(rest, "/") {
		resp.Header.Set("Location", s.Prefix+"/"+rest)
	}
}

// climbs reports whether a path could lead out of its origin's folder.
func climbs(path string) bool {
	return strings.Contains(path, "..") && slices.ContainsFunc(
		strings.FieldsFunc(path, func(r rune) bool { return r == '/' || r == '\\' || r == ';' }),
		func(part string) bool { return part == ".." })
}
