package redirect

import (
	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/redirect/internal/flow"
)

// dataTimeSize is the length of the send time in a DATA.
const dataTimeSize = 8

// wholeMessages returns d without the message that the snap length cut.
func (r *Replay) wholeMessages(f *flow.Flow, d *capture.Datagram) *capture.Datagram {
	e, end := r.engine, ppspp.ChannelIDSize
	e.messages, _ = ppspp.Parse(e.messages[:0], d.Payload, f.Swarm.Params.Format)
	for _, m := range e.messages {
		if m.Type == ppspp.Data { // its content may look whole
			break
		}
		end += len(m.Raw)
	}
	r.visible = *d
	r.visible.Payload = d.Payload[:end]
	return &r.visible
}

// cutFromPeer plays what can be seen of a datagram that the snap length cut.
func (r *Replay) cutFromPeer(f *flow.Flow, d *capture.Datagram, length int) {
	e := r.engine
	data, found := r.cutData(f, d.Payload, length)
	f.Swarm.Truncated = f.Swarm.Truncated || found
	e.peerSent(f, r.wholeMessages(f, d).Payload)
	if found {
		r.cut = true
		e.data(f, &data)
		r.cut = false
	}
}

// cutData finds the DATA that ends a cut datagram, and gives it zeros for content.
func (r *Replay) cutData(f *flow.Flow, seen []byte, length int) (data ppspp.Message, found bool) {
	e, format := r.engine, f.Swarm.Params.Format
	r.padded = append(append(r.padded[:0], seen...), make([]byte, length-len(seen))...)
	e.messages, _ = ppspp.Parse(e.messages[:0], r.padded, format)
	at, near := ppspp.ChannelIDSize, flow.Everything
	for _, m := range e.messages {
		if at+1+format.SpecSize() > len(seen) {
			break
		}
		switch m.Type {
		case ppspp.Data:
			return m, true
		case ppspp.Integrity: // the piece lies under this node's parent
			near = parentOf(m.Range)
		}
		at += len(m.Raw)
	}
	// Hashes hide the DATA, but the length gives it away, and peers answer in order.
	if length-at < 1+format.SpecSize()+dataTimeSize+format.ChunkSize {
		return data, false
	}
	asked := f.Replay.(*replayedFlow).asked
	n, found := asked.First(near)
	if !found {
		n, found = asked.First(flow.Everything)
	}
	if found {
		r.guessed++
	}
	return ppspp.Message{Type: ppspp.Data, Range: flow.Only(n), Body: r.padded[length-format.ChunkSize:]}, found
}
