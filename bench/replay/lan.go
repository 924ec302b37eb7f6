package replay

import (
	"maps"
	"net/netip"
	"slices"
)

const (
	maxPlaces     = 1 << 16 // networks and sockets whose side is remembered
	maxInsideList = 1024    // of those, named in a report
)

var sharedAddressSpace = netip.MustParsePrefix("100.64.0.0/10") // RFC 6598

// place is a /24 or /64 network, or one socket where a talk stays within its network.
type place struct {
	prefix netip.Prefix
	port   uint16
}

func networkOf(end netip.AddrPort) place {
	bits := 64
	if end.Addr().Is4() {
		bits = 24
	}
	return place{prefix: netip.PrefixFrom(end.Addr(), bits).Masked()}
}

func placesOf(t *talk) [2]place {
	places := [2]place{networkOf(t.ends[0]), networkOf(t.ends[1])}
	if places[0] == places[1] {
		for i, end := range t.ends {
			places[i] = place{netip.PrefixFrom(end.Addr(), end.Addr().BitLen()), end.Port()}
		}
	}
	return places
}

func isPrivate(end netip.AddrPort) bool {
	a := end.Addr()
	return a.IsPrivate() || a.IsLinkLocalUnicast() || sharedAddressSpace.Contains(a)
}

// lan decides which ends of a talk are inside.
type lan struct {
	given         []netip.Prefix
	inside        map[place]bool // false: outside
	privateInside bool           // a private address has talked to a public one
}

func newLAN(given []netip.Prefix) *lan { return &lan{given: given, inside: map[place]bool{}} }

func (l *lan) named(a netip.Addr) bool {
	return slices.ContainsFunc(l.given, func(p netip.Prefix) bool { return p.Contains(a) })
}

// settle places a talk. Where nothing is known of either end, likely is the inside one.
func (l *lan) settle(t *talk, likely int) {
	t.placed = true
	if len(l.given) > 0 {
		t.inside = [2]bool{l.named(t.ends[0].Addr()), l.named(t.ends[1].Addr())}
		return
	}
	places, private := placesOf(t), [2]bool{isPrivate(t.ends[0]), isPrivate(t.ends[1])}
	first, firstKnown := l.inside[places[0]]
	second, secondKnown := l.inside[places[1]]
	switch network := networkOf(t.ends[0]); {
	case private[0] != private[1] && !first && !second, private[0] != private[1] && first == private[0] && second == private[1]:
		t.inside, l.privateInside = private, true
	case private[0] && private[1] && l.privateInside, network != places[0] && l.inside[network]:
		t.inside = [2]bool{true, true}
		return
	case firstKnown && secondKnown:
		t.inside = [2]bool{first, second}
	case private[0] != private[1]: // the public end is inside already
		t.inside = [2]bool{true, true}
	case firstKnown:
		t.inside = [2]bool{first, !first}
	case secondKnown:
		t.inside = [2]bool{!second, second}
	default:
		t.inside[likely] = true
	}
	for i, p := range places {
		if len(l.inside) < maxPlaces {
			l.inside[p] = t.inside[i]
		}
	}
}

// prefixes returns the LAN, as given or as inferred.
func (l *lan) prefixes() []netip.Prefix {
	if len(l.given) > 0 {
		return l.given
	}
	set := map[netip.Prefix]bool{}
	for p, inside := range l.inside {
		if inside {
			set[p.prefix] = true
		}
	}
	list := slices.AppendSeq([]netip.Prefix{}, maps.Keys(set))
	slices.SortFunc(list, netip.Prefix.Compare)
	return list[:min(len(list), maxInsideList)]
}
