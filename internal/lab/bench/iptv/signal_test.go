package iptv

import (
	"testing"

	"slwcache/internal/media/mpegts"
)

func TestAViewerSeesEveryKindOfHarm(t *testing.T) {
	c := checker{signal: 3}
	send := func(s signal, from, to int, flip byte) {
		for n := from; n < to; n++ {
			var p mpegts.Packet
			s.fill(&p, n)
			p[50] ^= flip
			c.check(p[:])
		}
	}
	send(3, 0, tablePackets, 0) // older tables may lead
	send(3, gopPackets+5, 2*gopPackets+framePackets-1, 0)
	if c.keyed || c.Lost+c.Corrupt > 0 {
		t.Fatalf("with no whole key frame: %+v", c.Delivery)
	}
	next := c.next
	send(3, next, next+1, 0)
	send(3, next, next+1, 0)   // repeated
	send(4, next+1, next+2, 0) // another channel's
	send(3, next+1, next+2, 1)
	send(3, next+8, next+9, 0)
	if !c.keyed || c.Corrupt != 3 || c.Lost != 7 {
		t.Errorf("got %+v", c.Delivery)
	}
	if r := (Result{Starts: []Start{{Delivery: c.Delivery}}}); r.Err() == nil {
		t.Error("the harm does not fail the run")
	}
}
