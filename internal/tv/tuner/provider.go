package tuner

import (
	"net/netip"

	"slwcache/internal/tv"
)

// provider is the upstreams under one limit. Nil has no limit.
type provider struct {
	name   string
	most   int
	wanted map[*upstream]struct{} // at most so many
	lines  chan struct{}          // has an element for each connection, until that has hung up
	users  int                    // the wanted, and those that are hanging up
}

func (t *Tuner) providerOf(a tv.Address) *provider {
	if t.cfg.Limit == nil {
		return nil
	}
	name, most := t.cfg.Limit(a)
	if most <= 0 {
		return nil
	}
	if t.providers[name] == nil {
		t.providers[name] = &provider{name: name, most: most, wanted: map[*upstream]struct{}{}, lines: make(chan struct{}, most)}
	}
	return t.providers[name]
}

// makeWay reports whether there is room for another upstream, for which it may stop the one that has lingered longest.
func (p *provider) makeWay() bool {
	if p == nil || len(p.wanted) < p.most {
		return true
	}
	var idlest *upstream
	for u := range p.wanted {
		if !u.idleSince.IsZero() && (idlest == nil || u.idleSince.Before(idlest.idleSince)) {
			idlest = u
		}
	}
	if idlest != nil {
		idlest.stop()
	}
	return idlest != nil
}

// servesOnly reports whether some upstream has no other viewer than one.
func (p *provider) servesOnly(viewer netip.Addr) bool {
	for u := range p.wanted {
		only := true
		for v := range u.channel.viewings {
			only = only && v.viewer == viewer
		}
		if only {
			return true
		}
	}
	return false
}
