// Package store builds the reply for each verified piece, and keeps those that the policy wants.
package store

import (
	"bytes"
	"slices"

	"slwcache/internal/ppspp"
	"slwcache/pieces"
	"slwcache/redirect/internal/flow"
	"slwcache/slw"
)

// Sizes on the wire.
const (
	EthernetMTU    = 1500
	ipv4UDPHeaders = 28
	ipv6UDPHeaders = 48
	SafePayload    = 1280 - ipv6UDPHeaders // crosses any IPv6 path unfragmented
)

// Store is the slots under their policy. The parts that it returns are valid until its next call.
type Store struct {
	Clock  *flow.Clock
	Slots  *pieces.Store
	Policy slw.Policy

	payloads []int // the sizes of datagram that the interfaces carry, smallest first
	parts    []pieces.Part
	reply    ppspp.Reply
}

// SetMTUs sets the sizes that replies are built for.
func (st *Store) SetMTUs(mtus ...int) {
	st.payloads = st.payloads[:0]
	for _, mtu := range mtus {
		st.payloads = append(st.payloads, min(mtu, EthernetMTU)-ipv6UDPHeaders)
	}
	slices.Sort(st.payloads)
	st.payloads = slices.Compact(st.payloads)
}

// Get returns a piece's reply, or nothing if it is not stored.
func (st *Store) Get(id pieces.ID) []pieces.Part {
	st.parts = st.Slots.Get(st.parts[:0], id)
	return st.parts
}

// Contradicts reports whether we hold other content under a piece's number.
// The store may outlast the pool's memory of the roots.
func (st *Store) Contradicts(id pieces.ID, content []byte) bool {
	parts := st.Get(id)
	if len(parts) == 0 {
		return false
	}
	last := parts[len(parts)-1]
	return !bytes.Equal(last.Data[last.Stamp+8:], content)
}

// Keep builds a verified piece's reply, and stores it if the policy wants it.
// It returns nothing if the proof is too long to send.
func (st *Store) Keep(s *flow.Swarm, id pieces.ID, content []byte) []pieces.Part {
	switch {
	case len(st.Get(id)) > 0:
		return st.parts
	case s.Truncated:
		st.parts = append(st.parts, pieces.Part{Data: content})
	case !st.build(s, id.Number, content):
		return nil
	default:
		for _, data := range st.reply.Parts {
			st.parts = append(st.parts, pieces.Part{Data: data})
		}
		st.parts[len(st.parts)-1].Stamp = st.reply.TimeOffset
	}
	if st.Policy.Admit(st.Clock.Now, id, int64(len(st.parts))*pieces.SlotSize) && !st.Slots.Put(id, st.parts) {
		st.Policy.Remove(id)
	}
	return st.parts
}

// build fills st.reply for the smallest MTU that can carry the piece.
func (st *Store) build(s *flow.Swarm, n uint64, content []byte) bool {
	for _, size := range st.payloads {
		if s.Proofs.Reply(&st.reply, n, content, size) == nil {
			return true
		}
	}
	return false
}

// Fits reports whether a reply can reach f's viewer.
func Fits(f *flow.Flow, parts []pieces.Part) bool {
	if f.Neighbour != nil {
		return true
	}
	room := f.LAN.MTU - ppspp.ChannelIDSize - ipv6UDPHeaders
	if f.Viewer.Addr().Is4() {
		room += ipv6UDPHeaders - ipv4UDPHeaders
	}
	for i := range parts {
		if len(parts[i].Data) > room {
			return false
		}
	}
	return true
}
