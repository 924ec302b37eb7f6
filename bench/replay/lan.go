package replay

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"time"

	"slwcache/capture"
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
	list := []netip.Prefix{}
	for p, inside := range l.inside {
		if inside {
			list = append(list, p.prefix)
		}
	}
	slices.SortFunc(list, netip.Prefix.Compare)
	list = slices.Compact(list)
	return list[:min(len(list), maxInsideList)]
}

// The LAN is inferred from this much of the first PPSPP traffic.
const (
	lookAheadTime    = 5 * time.Second
	lookAheadBytes   = 8 << 20
	lookAheadPackets = 16384
)

// lookAhead keeps the first PPSPP datagrams until the LAN has been inferred from them.
type lookAhead struct {
	over    bool
	bytes   int
	packets []keptPacket
}

type keptPacket struct {
	capture.Packet
	talk *talk
	from int
}

// lookAt keeps a datagram for later, unless enough have been seen.
func (r *run) lookAt(t *talk, from int, p *capture.Packet) bool {
	a := &r.ahead
	if n := len(a.packets); n == lookAheadPackets || a.bytes > lookAheadBytes || n > 0 && p.Time-a.packets[0].Time > lookAheadTime {
		return false
	}
	kept := keptPacket{*p, t, from}
	kept.Payload = bytes.Clone(p.Payload)
	a.packets, a.bytes = append(a.packets, kept), a.bytes+len(p.Payload)
	return true
}

// catchUp infers the LAN from the kept datagrams, and plays them.
func (r *run) catchUp() {
	var kept []keptPacket
	for _, k := range r.ahead.packets {
		if _, outer := r.nat.outer.Use(pairOf(k.Src, k.Dst)); !outer {
			kept = append(kept, k)
		}
	}
	r.ahead = lookAhead{over: true}
	r.lan.study(kept)
	for i := range kept {
		r.play(kept[i].talk, kept[i].from, &kept[i].Packet)
	}
}

// conduct is how a place behaved in the datagrams that were read ahead.
type conduct struct {
	asked, wasAsked int
	partners        map[place]bool
}

// study places the talks that were read ahead, the clearest first.
func (l *lan) study(kept []keptPacket) {
	var talks []*talk
	listed, conducts := map[*talk]bool{}, map[place]*conduct{}
	for i := range kept {
		k := &kept[i]
		places := placesOf(k.talk)
		for j, p := range places {
			if conducts[p] == nil {
				conducts[p] = &conduct{partners: map[place]bool{}}
			}
			conducts[p].partners[places[1-j]] = true
		}
		asker := k.from
		if !listed[k.talk] {
			listed[k.talk], talks, asker = true, append(talks, k.talk), 0
		} else if !asks(&k.Packet) {
			continue
		}
		conducts[places[asker]].asked++
		conducts[places[1-asker]].wasAsked++
	}
	cases := make([]evidence, len(talks))
	for i, t := range talks {
		places := placesOf(t)
		cases[i] = weigh(t, conducts[places[0]], conducts[places[1]])
	}
	slices.SortStableFunc(cases, func(a, b evidence) int { return cmp.Or(a.doubt-b.doubt, b.weight-a.weight) })
	for _, c := range cases {
		l.settle(c.talk, c.likely)
	}
}

type evidence struct {
	talk          *talk
	likely        int
	doubt, weight int
}

// weigh takes a place that never asks for a source. Where both ask, the LAN is
// the one that more talks share, or else the one that asks more.
func weigh(t *talk, a, b *conduct) evidence {
	e := evidence{talk: t, doubt: 2, weight: max(len(a.partners), len(b.partners))}
	lead := cmp.Or(len(a.partners)-len(b.partners), (a.asked-a.wasAsked)-(b.asked-b.wasAsked))
	if a.asked == 0 || b.asked == 0 {
		e.doubt, lead = 1, a.asked-b.asked
	}
	if lead < 0 {
		e.likely = 1
	}
	switch {
	case isPrivate(t.ends[0]) != isPrivate(t.ends[1]):
		e.doubt = 0
	case networkOf(t.ends[0]) == networkOf(t.ends[1]):
		e.doubt += 2
	}
	return e
}
