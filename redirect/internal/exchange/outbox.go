// Package exchange is the messages that gateways send each other about pieces, and their outbox.
package exchange

import (
	"slwcache/internal/ppspp"
	"slwcache/pieces"
	"slwcache/redirect/internal/flow"
)

// maxEntries is the bytes of entries after which a message is sent.
const maxEntries = 32 << 10

// Transport carries messages to the other gateways. It never blocks, and may lose any.
type Transport interface {
	Owner(group uint64) (node string) // "" for this gateway
	Disowned(node string, group uint64)
	Send(node string, message []byte) // copies it
	Reject(node string)               // it sent a forgery: drop what waits for it, and avoid it
}

// Outbox gathers the entries for each neighbour's flow into one message.
type Outbox struct {
	Clock     *flow.Clock
	Transport Transport // nil outside a cluster

	queued         []*flow.Flow
	message, spare []byte
}

// OwnerOf returns the neighbour to ask for piece n, or nil if there is none whose epoch matches ours.
func (o *Outbox) OwnerOf(s *flow.Swarm, n uint64) *flow.Flow {
	if o.Transport == nil {
		return nil
	}
	if node := o.Transport.Owner(s.Group(n)); node != "" {
		if k := s.Neighbours[node]; k != nil && k.Neighbour.Epoch != 0 {
			return k
		}
	}
	return nil
}

// Tell queues an entry without a body.
func (o *Outbox) Tell(k *flow.Flow, kind Kind, n uint64) {
	o.Queue(k)
	k.Neighbour.Entries = AppendEntry(k.Neighbour.Entries, kind, n, 0)
}

// Piece queues a piece with its proof.
func (o *Outbox) Piece(k *flow.Flow, n uint64, reply []pieces.Part) {
	size := ppspp.ChannelIDSize
	for _, p := range reply {
		size += len(p.Data)
	}
	o.Queue(k)
	out := append(AppendEntry(k.Neighbour.Entries, Piece, n, size), 0, 0, 0, 0)
	for _, p := range reply {
		out = append(out, p.Data...)
	}
	k.Neighbour.Entries = out
	k.Swarm.Counts.BytesToNeighbours += k.Swarm.Size(n)
}

// Queue sees to it that k gets a message, with room for one more entry.
func (o *Outbox) Queue(k *flow.Flow) {
	nb := k.Neighbour
	if len(nb.Entries) >= maxEntries {
		o.Flush()
	}
	if !nb.Queued {
		nb.Queued, nb.Entries, o.spare = true, o.spare, nil
		o.queued = append(o.queued, k)
	}
}

// Pending reports whether anything is queued.
func (o *Outbox) Pending() bool { return len(o.queued) > 0 }

// Flush sends what is queued.
func (o *Outbox) Flush() {
	for _, k := range o.queued {
		s, nb := k.Swarm, k.Neighbour
		h := Header{Params: s.Params, From: s.Epoch, To: nb.Epoch, Edge: s.Edge, Still: o.Clock.Now - s.Advanced}
		o.message = append(h.Append(o.message[:0]), nb.Entries...)
		o.Transport.Send(nb.Node, o.message)
		o.spare, nb.Entries, nb.Queued = nb.Entries[:0], nil, false
	}
	clear(o.queued)
	o.queued = o.queued[:0]
}
