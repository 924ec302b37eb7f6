package origin

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"slwcache/internal/hostname"
	"slwcache/internal/recent"
)

// Table says which site takes which requests. It is replaced, never changed.
type Table struct {
	sites      []*Site
	hosts      []*hostRule
	names      *names
	client     *Client
	restricted bool // an origin has an allow list
}

// NewTable returns a table of no origins, whose sites are reached through a client.
func NewTable(client *Client) *Table {
	return &Table{client: client, names: &names{now: client.cfg.Now, lookUp: net.DefaultResolver.LookupNetIP, known: recent.New[string, *name](maxNames)}}
}

// With returns the table of other origins. Those that have not changed stay the same sites.
func (t *Table) With(origins []Origin, intercepted []Intercepted) (_ *Table, err error) {
	next := &Table{client: t.client, names: t.names}
	if next.hosts, err = newHostRules(intercepted, t.hosts); err != nil {
		return nil, err
	}
	for i, o := range origins {
		if o.URL == nil || o.URL.Host == "" || o.URL.Scheme != "http" && o.URL.Scheme != "https" {
			return nil, fmt.Errorf("origin %d needs an http:// or https:// URL with a host", i+1)
		}
		o.Prefix = strings.TrimSuffix(o.Prefix, "/")
		if same := slices.IndexFunc(t.sites, func(s *Site) bool { return s.equal(o) }); same >= 0 {
			next.sites = append(next.sites, t.sites[same])
			continue
		}
		id := o.siteID(o.URL.Scheme + "://" + o.URL.Host + o.folder() + "|" + url.PathEscape(o.Prefix))
		s := &Site{Origin: o, Name: o.URL.Host, id: id, transport: t.client.transportTo(o)}
		if s.hosts, err = hostname.Parse(o.Host); err != nil && o.Host != "" {
			return nil, err
		}
		if s.paths, err = pathRules(o.IgnorePath, o.folder(), o.Prefix); err != nil {
			return nil, err
		}
		s.toEdges = t.client.edgeTransport(s, t.names.lookUp)
		next.sites = append(next.sites, s)
	}
	next.restrict(origins)
	return next, nil
}

// Has reports whether requests still go to a site.
func (t *Table) Has(s *Site) bool {
	if s.Intercepted() {
		return s.rule == t.hostRule(s.Name)
	}
	return slices.Contains(t.sites, s)
}

// Retire closes the idle connections of the origins that the next table lacks, and reports whether the origins differ.
func (t *Table) Retire(next *Table) (changed bool) {
	for _, s := range t.sites {
		if !next.Has(s) {
			s.transport.CloseIdleConnections()
			s.toEdges.CloseIdleConnections()
			changed = true
		}
	}
	return changed || len(next.sites) != len(t.sites)
}

// site returns the site of a request, or nil.
func (t *Table) site(dialled netip.AddrPort, host, path string) (best *Site) {
	if dialled.IsValid() {
		return t.intercepted(dialled, host)
	}
	for _, s := range t.sites {
		rest, under := strings.CutPrefix(path, s.Prefix)
		if !under || rest != "" && rest[0] != '/' || s.Host != "" && !s.hosts.Match(host) {
			continue
		}
		if best == nil || len(s.Prefix) > len(best.Prefix) || len(s.Prefix) == len(best.Prefix) && s.hosts.Narrower(best.hosts) {
			best = s
		}
	}
	return best
}

// Route finds the site of a request that was sent to us, or to an address that was dialled.
func (t *Table) Route(r *http.Request, dialled netip.AddrPort) Request {
	q := Request{table: t, Site: t.site(dialled, r.Host, r.URL.EscapedPath())}
	q.read(r)
	return q
}
