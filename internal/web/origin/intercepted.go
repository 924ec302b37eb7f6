package origin

import (
	"context"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"slwcache/internal/hostname"
	"slwcache/internal/recent"
)

const (
	maxNames      = 512 // in each of two generations
	maxAddresses  = 32  // of one name
	lookUpTimeout = time.Second
	lookUpPause   = 30 * time.Second // before a name is looked up again for an address that it lacked
	addressLife   = 10 * time.Minute
)

// Intercepted is what the admin has said of the hosts that viewers dial themselves.
type Intercepted struct {
	Host                                   string // with a wildcard, all that match serve the same video
	IgnoreQuery, IgnorePath, IgnoreCookies []string
}

// hostRule is all that is said of one pattern. Its Origin has no URL.
type hostRule struct {
	Origin
	hosts, pool hostname.Pattern // pool is the wildcard that it is or falls under
	paths       []*pathRule
}

// newHostRules keeps those of the old that have not changed.
func newHostRules(all []Intercepted, old []*hostRule) (rules []*hostRule, err error) {
	patterns := make([]hostname.Pattern, len(all))
	for i, h := range all {
		if patterns[i], err = hostname.Parse(h.Host); err != nil {
			return nil, err
		}
	}
	for _, p := range patterns {
		r := &hostRule{hosts: p}
		for i, other := range patterns {
			if other == p || !p.Wild() && other.Match(p.String()) {
				r.IgnoreQuery = append(r.IgnoreQuery, all[i].IgnoreQuery...)
				r.IgnorePath = append(r.IgnorePath, all[i].IgnorePath...)
				r.IgnoreCookies = append(r.IgnoreCookies, all[i].IgnoreCookies...)
				if other.Wild() && other.Narrower(r.pool) {
					r.pool = other
				}
			}
		}
		if same := slices.IndexFunc(old, func(o *hostRule) bool { return o.hosts == p && o.pool == r.pool && o.ignoresAs(r.Origin) }); same >= 0 {
			r = old[same]
		} else if r.paths, err = pathRules(r.IgnorePath, "", ""); err != nil {
			return nil, err
		}
		rules = append(rules, r)
	}
	return rules, nil
}

func (t *Table) hostRule(host string) (best *hostRule) {
	for _, r := range t.hosts {
		if r.hosts.Match(host) && (best == nil || r.hosts.Narrower(best.hosts)) {
			best = r
		}
	}
	return best
}

// intercepted returns the site at an address that a client dialled. Its keys hold that address, so that a false
// Host poisons nothing. Only where our own DNS gives it for the host do they hold the host's wildcard in its place.
func (t *Table) intercepted(dialled netip.AddrPort, host string) *Site {
	host = strings.ToLower(host)
	s, address := &Site{Dialled: dialled, Name: Hostname(host), transport: t.client.anyServer}, dialled.String()
	r := t.hostRule(host)
	if r != nil {
		s.Origin, s.paths, s.rule = r.Origin, r.paths, r
		s.pooled = r.pool.Wild() && t.names.serves(s.Name, dialled.Addr())
	}
	s.URL = &url.URL{Scheme: "http", Host: address}
	if s.pooled {
		address, host = ":"+strconv.Itoa(int(dialled.Port())), r.pool.String()
	}
	s.id = s.siteID(address) + " " + host
	return s
}

// Pool returns the wildcard that an intercepted host falls under, or "", and whether the host is trusted to share with the rest.
func (s *Site) Pool() (pattern string, trusted bool) {
	if s.rule == nil {
		return "", false
	}
	return s.rule.pool.String(), s.pooled
}

// LookUp asks the DNS, as net.Resolver's LookupNetIP does.
type LookUp func(ctx context.Context, network, host string) ([]netip.Addr, error)

// Using has a new table ask another DNS than the system's, unless that is nil.
func (t *Table) Using(lookUp LookUp) *Table {
	if lookUp != nil {
		t.names.lookUp = lookUp
	}
	return t
}

// names remembers which addresses the gateway's DNS has given for a name. A CDN gives a few at a time.
type names struct {
	now    func() time.Time
	lookUp LookUp

	mu    sync.Mutex
	known recent.Map[string, *name]
}

type name struct {
	mu        sync.Mutex // held during a look-up, which all who ask then share
	asked     time.Time
	addresses map[netip.Addr]time.Time
}

func (n *names) serves(host string, address netip.Addr) bool {
	n.mu.Lock()
	known, ok := n.known.Use(host)
	if !ok {
		known = &name{addresses: map[netip.Addr]time.Time{}}
		n.known.Put(strings.Clone(host), known)
	}
	n.mu.Unlock()
	known.mu.Lock()
	defer known.mu.Unlock()
	now, address := n.now(), address.Unmap()
	if now.Before(known.addresses[address]) || now.Sub(known.asked) < lookUpPause {
		return now.Before(known.addresses[address])
	}
	ctx, cancel := context.WithTimeout(context.Background(), lookUpTimeout)
	defer cancel()
	found, _ := n.lookUp(ctx, "ip", host) // with no answer, the address keeps a cache of its own
	known.asked = now
	if len(known.addresses)+len(found) > maxAddresses {
		clear(known.addresses)
	}
	for _, a := range found[:min(len(found), maxAddresses)] {
		known.addresses[a.Unmap()] = now.Add(addressLife)
	}
	return now.Before(known.addresses[address])
}
