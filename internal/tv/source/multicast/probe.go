package multicast

import (
	"net/netip"
	"time"
)

// Arrival is what came of one group.
type Arrival struct {
	Group
	Err    error      // why it could not be joined
	Sender netip.Addr // the zero value if nothing came
	Media  bool
	RTP    bool
}

// Probe joins groups as Receive would, in the calling thread's network
// namespace, until each has brought media or the time is up.
func Probe(device string, groups []Group, wait time.Duration) []Arrival {
	arrivals, waiting := make([]Arrival, len(groups)), map[*Arrival]*socket{}
	for i, g := range groups {
		s, err := join(device, g)
		if arrivals[i] = (Arrival{Group: g, Err: err}); err == nil {
			defer s.close()
			waiting[&arrivals[i]] = s
		}
	}
	b := newBatch()
	for end := time.Now().Add(wait); len(waiting) > 0 && time.Now().Before(end); {
		time.Sleep(maxInterval)
		for a, s := range waiting {
			if a.read(s, b); a.Media || a.Err != nil {
				delete(waiting, a)
			}
		}
	}
	return arrivals
}

func (a *Arrival) read(s *socket, b *batch) {
	var p parser
	var n int
	n, a.Err = s.read(b)
	for i := 0; i < n && !a.Media; i++ {
		from, data := b.datagram(i)
		d, ok := p.parse(from, data, sender{}, sender{})
		a.Sender, a.Media, a.RTP = from.Addr(), ok, d.sender.rtp
	}
}
