package upstream

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"
)

// strangerWait is how long a server must have sent nothing for another address to be taken for it.
const strangerWait = time.Second

// inflow sorts what a session brings into its tracks.
type inflow struct {
	flaw func(string)

	mu       sync.Mutex
	runs     []*run
	channels map[int]route
	playing  bool
	began    time.Time
	heard    time.Time
	udp      bool
	named    bool       // datagrams have come from an address that the server is known by
	stranger netip.Addr // or else from this one
}

// route is where an interleaved channel leads.
type route struct {
	track   int
	reports bool
}

func newInflow(tracks []Track, receive func(Packet), flaw func(string)) *inflow {
	in := &inflow{flaw: flaw, channels: map[int]route{}}
	for i, t := range tracks {
		in.runs = append(in.runs, &run{Track: t, index: i, own: rand.Uint32(), receive: receive, flaw: flaw})
	}
	return in
}

func (in *inflow) overTCP(track, data, reports int, send func(report []byte)) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.channels[reports], in.channels[data] = route{track, true}, route{track, false}
	if in.runs[track].MPEGTS() {
		in.channels[unframed] = route{track, false}
	}
	in.runs[track].send, in.runs[track].udp, in.udp = send, false, false
}

func (in *inflow) overUDP(track int, send func(report []byte)) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.runs[track].send, in.runs[track].udp, in.udp = send, true, true
}

func (in *inflow) decipher(track int, c *cipher) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.runs[track].cipher = c
}

func (in *inflow) start() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.playing, in.began, in.heard, in.named, in.stranger = true, time.Now(), time.Now(), false, netip.Addr{}
}

func (in *inflow) stop() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.playing = false
	clear(in.channels)
	for _, r := range in.runs {
		r.stop()
	}
}

// patience is how much longer the server may be silent, and what to say then.
func (in *inflow) patience() (time.Duration, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	how := "over TCP"
	if in.udp {
		how = "over UDP, which a firewall may hold back"
	}
	return Timeout - time.Since(in.heard), fmt.Errorf("the server has sent nothing for %v %s", Timeout, how)
}

func (in *inflow) interleaved(channel int, data []byte) {
	in.mu.Lock()
	defer in.mu.Unlock()
	to, known := in.channels[channel]
	if !known || !in.playing {
		return
	}
	if data, ok := in.runs[to.track].open(data); ok {
		in.heard = time.Now()
		in.runs[to.track].take(data, to.reports, in.heard)
	}
}

// datagram takes any port of the server's. A server with several addresses may send from one that it has not named.
func (in *inflow) datagram(track int, reports bool, from netip.Addr, named bool, data []byte) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if !in.playing {
		return
	}
	now := time.Now()
	data, ok := in.runs[track].open(data)
	switch {
	case !ok:
		return
	case named:
		in.named = in.named || !reports
	case in.named:
		return
	case !in.stranger.IsValid() && !reports && now.Sub(in.began) >= strangerWait:
		in.stranger = from
		in.flaw(fmt.Sprintf("its media come from %v, an address that it has not announced", from))
	case from != in.stranger:
		return
	}
	in.heard = now
	in.runs[track].take(data, reports, now)
}
