package replay

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"slwcache/capture"
)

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
