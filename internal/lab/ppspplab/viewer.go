package ppspplab

import (
	"bytes"
	"errors"
	"math/bits"
	"net/netip"
	"slices"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/ppspp"
)

const (
	helloInterval = time.Second
	// poolLimit bounds the hashes that one viewer keeps.
	poolLimit = 1 << 20
)

// viewer watches one channel from its first piece to its last, at a fixed lag.
// It knows nothing of any cache.
type viewer struct {
	stream       *schedule // for the handshake, the timetable and the expected content
	source       netip.AddrPort
	id, sourceID uint32
	lag          time.Duration
	pace         int // 1 is that of the broadcast
	tell         lab.Reporter
	nextHello    time.Duration

	swarm  *ppspp.Swarm // nil until the handshake is answered
	format ppspp.Format
	claims ppspp.Claims

	offered uint64 // the source has the pieces below this
	asked   uint64 // and those below this have been asked for
	waiting []wait // in order of number
	has     chunkSet
	receipt []byte // the latest HAVE and ACK, which ride with requests too
	counts  lab.Counts
	in      []ppspp.Message
	out     []byte
}

// wait is a piece that was asked for and has not come.
type wait struct {
	number       uint64
	first, since time.Duration // when it was first and last asked for
	repeated     bool
}

func newViewer(st *schedule, source netip.AddrPort, id uint32, lag time.Duration) *viewer {
	return &viewer{stream: st, source: source, id: id, lag: lag, pace: 1, counts: lab.Counts{Expected: st.length()}}
}

func (v *viewer) tick(now time.Duration, send sender) (lab.Counts, error) {
	if v.swarm == nil {
		if now >= v.nextHello {
			v.nextHello = now + helloInterval
			send(v.source, v.stream.Opening(v.id))
		}
		return v.counts, nil
	}
	var wanted chunkSet
	for i := range v.waiting {
		if w := &v.waiting[i]; now-w.since >= patience {
			if !w.repeated {
				v.counts.Missing++
			}
			w.since, w.repeated = now, true
			v.counts.Repeats++
			wanted.add(only(w.number))
		}
	}
	for due := min(v.stream.due((now-v.lag)*time.Duration(v.pace)), v.offered); v.asked < due; v.asked++ {
		v.waiting = append(v.waiting, wait{number: v.asked, first: now, since: now})
		wanted.add(only(v.asked))
	}
	for _, r := range wanted {
		v.request(r, send)
	}
	return v.counts, nil
}

// request asks for a range. libswift asks for aligned powers of two, one a datagram.
func (v *viewer) request(r ppspp.Range, send sender) {
	for r.First <= r.Last {
		part := r
		if v.stream.Libswift {
			part.Last = r.First + 1<<min(bits.TrailingZeros64(r.First), bits.Len64(r.Last-r.First+1)-1) - 1
		}
		v.out = v.format.AppendRange(append(Datagram(v.out, v.sourceID), v.receipt...), ppspp.Request, part)
		send(v.source, v.out)
		r.First = part.Last + 1
	}
}

func (v *viewer) receive(now time.Duration, from netip.AddrPort, payload []byte, send sender) {
	if id, _ := ppspp.ChannelID(payload); from != v.source || id != v.id {
		v.counts.Corrupt++
		return
	}
	if v.swarm == nil && !v.join(payload) {
		return
	}
	var err error
	if v.in, err = ppspp.Parse(v.in[:0], payload, v.format); err != nil {
		v.counts.Corrupt++
		return
	}
	for _, m := range v.in {
		switch m.Type {
		case ppspp.Have:
			v.offered = max(v.offered, m.Range.Last+1)
		case ppspp.Integrity, ppspp.SignedIntegrity:
			if v.swarm.Offer(&v.claims, m) != nil {
				v.counts.Corrupt++
				return
			}
		case ppspp.Data:
			if v.accept(m) {
				v.acknowledge(now, m, send)
			}
		}
	}
}

// join reads the answer to the handshake.
func (v *viewer) join(payload []byte) bool {
	answer, err := ppspp.ParseHello(payload)
	if err != nil {
		return false
	}
	params, err := ppspp.Negotiate(v.stream.hello(v.id), answer)
	if err == nil {
		v.swarm, err = ppspp.NewPool(poolLimit).Swarm(params)
	}
	if err != nil {
		v.counts.Corrupt++
		return false
	}
	v.sourceID, v.format = answer.Channel, params.Format
	return true
}

// accept checks a piece twice: by its proof, and against the seeded content.
func (v *viewer) accept(data ppspp.Message) bool {
	number := data.Range.First
	var buf [chunkSize]byte
	if data.Range.Last != number || !bytes.Equal(data.Body, v.stream.content(&buf, number)) {
		v.counts.Corrupt++
		return false
	}
	switch err := v.swarm.Verify(&v.claims, number, data.Body); {
	case errors.Is(err, ppspp.ErrUnproven):
		v.counts.Discarded++
	case err != nil:
		v.counts.Corrupt++
	default:
		return true
	}
	return false
}

// acknowledge counts a good piece and tells the source. A duplicate draws only a HAVE.
func (v *viewer) acknowledge(now time.Duration, data ppspp.Message, send sender) {
	v.out = v.format.AppendRange(Datagram(v.out, v.sourceID), ppspp.Have, v.has.add(data.Range))
	i := slices.IndexFunc(v.waiting, func(w wait) bool { return w.number == data.Range.First })
	if i < 0 {
		v.counts.Duplicates++
		send(v.source, v.out)
		return
	}
	if v.waiting[i].repeated {
		v.counts.Missing--
	}
	v.tell.Received(data.Range.First, now-v.waiting[i].first)
	v.waiting = slices.Delete(v.waiting, i, i+1)
	v.counts.Received++
	// The delay is a difference of two clocks, and may wrap (RFC 7574, section 8.7).
	v.out = v.format.Append(v.out, ppspp.Message{Type: ppspp.Ack, Range: data.Range, Time: uint64(now.Microseconds()) - data.Time})
	v.receipt = append(v.receipt[:0], v.out[ppspp.ChannelIDSize:]...)
	send(v.source, v.out)
}
