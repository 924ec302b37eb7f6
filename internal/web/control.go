package web

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// Purge drops what is held of the channels with a name in Stats, or with "" of
// all. Fetches under way go on for their viewers, and are not stored.
func (p *Proxy) Purge(channel string) (found bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return false
	}
	for _, s := range p.streams {
		if channel == "" || s.name == channel {
			p.purge(s)
			found = true
		}
	}
	if !found {
		return false
	}
	if channel == "" {
		p.purged = p.cfg.Now()
	}
	// Manifests and unlisted video may be any channel's.
	p.purge(p.unlisted)
	for _, e := range p.entries {
		if e.stream == nil {
			p.drop(e)
		}
	}
	p.small.Clear()
	p.shareMemory()
	return true
}

func (p *Proxy) purge(s *stream) {
	p.empty(s)
	p.forgetHistory(s)
	p.clearShelf(s)
	s.floor = p.cfg.Now() // so that no keeper lends an older copy
}

// PassThrough hands every request to its origin and lends nothing while it is on. The cache stays.
func (p *Proxy) PassThrough(on bool) { p.bypass.SetAll(on) }

// LeaveAlone serves the viewers in these networks as in pass-through.
func (p *Proxy) LeaveAlone(networks []netip.Prefix) { p.bypass.SetNetworks(networks) }

// bypassReason returns why a viewer's requests must all pass, or "".
func (p *Proxy) bypassReason(viewer netip.Addr) string {
	switch {
	case p.bypass.All():
		return passThrough
	case p.bypass.Covers(viewer):
		return leftAlone
	}
	return ""
}

// routes says where requests go. It is replaced, never changed.
type routes struct {
	sites       []*site
	ignoreQuery map[string][]string
}

func (r *routes) has(s *site) bool {
	if !s.dialled.IsValid() {
		return slices.Contains(r.sites, s)
	}
	_, host, _ := strings.Cut(s.id, " ")
	return slices.Equal(s.IgnoreQuery, r.ignoreQuery[hostname(host)])
}

// SetOrigins replaces Config's Origins and IgnoreQuery, and keeps the cache of
// those that have not changed. On an error nothing has changed.
func (p *Proxy) SetOrigins(origins []Origin, ignoreQuery map[string][]string) error {
	for i, o := range origins {
		if o.URL == nil || o.URL.Host == "" || o.URL.Scheme != "http" && o.URL.Scheme != "https" {
			return fmt.Errorf("origin %d needs an http:// or https:// URL with a host", i+1)
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return net.ErrClosed
	}
	old, next := p.routes.Load(), &routes{ignoreQuery: maps.Clone(ignoreQuery)}
	for _, o := range origins {
		o.Prefix = strings.TrimSuffix(o.Prefix, "/")
		if i := slices.IndexFunc(old.sites, func(s *site) bool { return s.equal(o) }); i >= 0 {
			next.sites = append(next.sites, old.sites[i])
		} else {
			next.sites = append(next.sites, p.newSite(o))
		}
	}
	p.routes.Store(next)
	for _, s := range old.sites {
		if !next.has(s) {
			s.transport.CloseIdleConnections()
		}
	}
	for _, s := range p.streams {
		if s.site != nil && !next.has(s.site) {
			p.closeStream(s)
		}
	}
	return nil
}

func (o Origin) equal(other Origin) bool {
	return o.Host == other.Host && o.Prefix == other.Prefix && o.URL.String() == other.URL.String() &&
		o.Roots.Equal(other.Roots) && slices.Equal(o.IgnoreQuery, other.IgnoreQuery) && o.OfferHeld == other.OfferHeld
}
