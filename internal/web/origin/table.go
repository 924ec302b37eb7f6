package origin

import (
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// Table says which site takes which requests. It is replaced, never changed.
type Table struct {
	sites       []*Site
	ignoreQuery map[string][]string // by Host, for intercepted requests
	client      *Client
}

// NewTable returns a table of no origins, whose sites are reached through a client.
func NewTable(client *Client) *Table { return &Table{client: client} }

// With returns the table of other origins. Those that have not changed stay the same sites.
func (t *Table) With(origins []Origin, ignoreQuery map[string][]string) (*Table, error) {
	next := &Table{ignoreQuery: maps.Clone(ignoreQuery), client: t.client}
	for i, o := range origins {
		if o.URL == nil || o.URL.Host == "" || o.URL.Scheme != "http" && o.URL.Scheme != "https" {
			return nil, fmt.Errorf("origin %d needs an http:// or https:// URL with a host", i+1)
		}
		o.Prefix = strings.TrimSuffix(o.Prefix, "/")
		if same := slices.IndexFunc(t.sites, func(s *Site) bool { return s.equal(o) }); same >= 0 {
			next.sites = append(next.sites, t.sites[same])
			continue
		}
		id := siteID(o.URL.Scheme+"://"+o.URL.Host+o.folder()+"|"+url.PathEscape(o.Prefix), o.IgnoreQuery)
		next.sites = append(next.sites, &Site{Origin: o, Name: o.URL.Host, id: id, transport: t.client.newTransport(o.Roots)})
	}
	return next, nil
}

// Has reports whether requests still go to a site.
func (t *Table) Has(s *Site) bool {
	if s.Intercepted() {
		return slices.Equal(s.IgnoreQuery, t.ignoreQuery[s.Name])
	}
	return slices.Contains(t.sites, s)
}

// Retire closes the idle connections of the origins that the next table lacks, and reports whether there are any.
func (t *Table) Retire(next *Table) (changed bool) {
	for _, s := range t.sites {
		if !next.Has(s) {
			s.transport.CloseIdleConnections()
			changed = true
		}
	}
	return changed
}

// site returns the site of a request, or nil. An intercepted request's keys
// hold the address that it dialled, so that a false Host poisons nothing.
func (t *Table) site(dialled netip.AddrPort, host, path string) (best *Site) {
	if dialled.IsValid() {
		host = strings.ToLower(host)
		name, address := Hostname(host), dialled.String()
		return &Site{
			Origin:  Origin{URL: &url.URL{Scheme: "http", Host: address}, IgnoreQuery: t.ignoreQuery[name]},
			Dialled: dialled, Name: name, id: siteID(address, t.ignoreQuery[name]) + " " + host, transport: t.client.anyServer,
		}
	}
	for _, s := range t.sites {
		rest, under := strings.CutPrefix(path, s.Prefix)
		if !under || rest != "" && rest[0] != '/' || s.Host != "" && !strings.EqualFold(s.Host, Hostname(host)) {
			continue
		}
		if best == nil || len(s.Prefix) > len(best.Prefix) || len(s.Prefix) == len(best.Prefix) && best.Host == "" && s.Host != "" {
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
