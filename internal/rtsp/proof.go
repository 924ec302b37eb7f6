package rtsp

import (
	"bytes"
	"slices"
	"time"

	"slwcache/internal/pause"
)

// Positions are times of arrival, so a node that was held up has other ones for
// the same packets. A feed that changes its source therefore also names a packet.

// lastPacket returns the lead track's latest, if any.
func (r *recorder) lastPacket() (last packet, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range slices.Backward(r.group) {
		packets, _ := c.view()
		for _, pkt := range slices.Backward(packets) {
			if int(pkt.track) == r.feed.ch.lead {
				return pkt, true
			}
		}
	}
	return last, false
}

// findPayload returns the position nearest to one given at which the feed has a
// payload, and the key frame before it, or nil. It needs the proxy's lock.
func (f *feed) findPayload(payload []byte, near time.Duration) (key *chunk, at time.Duration) {
	first, _ := slices.BinarySearchFunc(f.chunks, near-originSlack, byPosition)
	var group *chunk
	for _, c := range f.chunks[first:] {
		if c.at > near+originSlack {
			break
		}
		if c.key {
			group = c
		}
		packets, _ := c.view()
		for _, pkt := range packets {
			if group != nil && (pkt.at-near).Abs() < (at-near).Abs() && bytes.Equal(pkt.payload(), payload) {
				key, at = group, pkt.at
			}
		}
	}
	return key, at
}

// keepsUp waits a little for our live feed to get as far as the asker's. After a
// freeze, a session with the origin may stand still or bring old packets.
func (o *outflow) keepsUp(ch *channel) bool {
	reached := func() bool {
		o.p.mu.Lock()
		defer o.p.mu.Unlock()
		f, position := ch.live, o.Position+o.Ahead
		if f == nil || len(f.chunks) == 0 || f.chunks[len(f.chunks)-1].until() < position-nearby {
			return false
		}
		key, _ := f.findPayload(o.Proof, position)
		return key != nil || o.Proof == nil
	}
	for range spliceSlack / beatStep {
		if reached() {
			return true
		}
		pause.For(o.ctx, beatStep)
	}
	return false
}
