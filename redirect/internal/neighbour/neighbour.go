// Package neighbour handles the messages of other gateways.
//
// In a cluster each signed group has an owner. A gateway that misses asks it,
// and the owner answers as it would a viewer: with the piece, by making the
// asker wait for a fetch under way, or by leaving the fetch to the asker, which
// then sends it the piece. So a neighbour is a flow in the table of fetches,
// and a request goes one hop at most.
package neighbour

import (
	"slwcache/internal/ppspp"
	"slwcache/redirect/internal/exchange"
	"slwcache/redirect/internal/fetch"
	"slwcache/redirect/internal/flow"
	"slwcache/redirect/internal/send"
	"slwcache/redirect/internal/swarm"
)

// Inbox acts on messages as they come.
type Inbox struct {
	Clock   *flow.Clock
	Swarms  *swarm.Table
	Fetches *fetch.Table
	Sender  *send.Sender
	Outbox  *exchange.Outbox

	messages []ppspp.Message
}

// Receive returns an error only for a message that is malformed.
func (in *Inbox) Receive(node string, message []byte) error {
	h, entries, err := exchange.ParseHeader(message)
	if err != nil {
		return err
	}
	k := in.flowOf(node, h, entries)
	for k != nil && len(entries) > 0 {
		var en exchange.Entry
		en, entries, err = exchange.NextEntry(entries)
		switch {
		case err != nil:
			return err
		case en.Kind == exchange.Piece:
			in.piece(k, h, en)
		case en.Kind == exchange.Want:
			in.want(k, en.Number)
		case en.Kind == exchange.NotOwner:
			in.Outbox.Transport.Disowned(node, k.Swarm.Group(en.Number))
			fallthrough
		case en.Kind == exchange.Lack:
			in.Fetches.Fail(k, en.Number)
		}
	}
	return nil
}

// flowOf returns the sender's flow, or nil if the message is of no use.
func (in *Inbox) flowOf(node string, h exchange.Header, entries []byte) *flow.Flow {
	s := in.Swarms.Find(h.Params)
	offers := h.From != 0 && len(entries) > 0 && exchange.Kind(entries[0]) == exchange.Piece
	if s != nil && offers && h.To != s.Epoch && s.Params.Live && len(s.Flows) == 0 &&
		in.Clock.Now-s.Advanced > swarm.MaxStall && h.Still <= swarm.MaxStall {
		in.Swarms.Close(s) // ours has stopped and this one is running
		s = nil
	}
	if s == nil && offers {
		s, _ = in.Swarms.Open(h.Params)
	}
	var k *flow.Flow
	if s != nil {
		k = in.Swarms.Neighbour(s, node)
	}
	if k == nil {
		if h.To != 0 {
			in.Outbox.Transport.Send(node, exchange.Header{Params: h.Params}.Append(nil))
		}
		return nil
	}

	switch {
	case h.From != 0 && (h.To == s.Epoch || !s.Params.Live): // a file has one content
		k.Neighbour.Epoch = h.From
	case k.Neighbour.Epoch != h.From:
		k.Neighbour.Epoch = 0
		in.Fetches.Withdraw(k, flow.Everything, false)
	}
	if h.From != 0 && h.To != s.Epoch && (h.To != 0 || k.Neighbour.Epoch != 0) {
		in.Outbox.Queue(k) // it has not heard of our epoch
	}
	if k.Neighbour.Epoch != 0 {
		in.catchUp(s, h)
	}
	return k
}

// catchUp takes a matching epoch's edge and its age, so that a new flow's peer
// is compared with all that we can get, as it would be over there.
func (in *Inbox) catchUp(s *flow.Swarm, h exchange.Header) {
	s.Left = in.Clock.Now
	if h.Edge > s.Edge {
		s.Edge, s.Advanced = h.Edge, in.Clock.Now-h.Still
	}
}

func (in *Inbox) want(k *flow.Flow, n uint64) {
	if k.Neighbour.Epoch == 0 {
		in.Outbox.Tell(k, exchange.Lack, n)
		return
	}
	in.Swarms.Store.Policy.Request(in.Clock.Now, k.Piece(n))
	switch {
	case in.Sender.Stored(k, n):
	case in.Outbox.Transport.Owner(k.Swarm.Group(n)) != "":
		in.Outbox.Tell(k, exchange.NotOwner, n)
	case !in.Fetches.Wait(k, n):
		in.Fetches.Miss(k, n)
		in.Sender.Ask(k, n)
	}
}

// piece verifies a neighbour's piece as it would a peer's.
func (in *Inbox) piece(k *flow.Flow, h exchange.Header, en exchange.Entry) {
	var err error
	in.messages, err = ppspp.Parse(in.messages[:0], en.Body, k.Swarm.Params.Format)
	if err != nil {
		in.Swarms.Rejected++
		in.Fetches.Fail(k, en.Number)
		return
	}
	if k.Neighbour.Epoch == 0 && len(in.messages) > 0 && in.sameBroadcast(k.Swarm, h, &in.messages[0]) {
		k.Neighbour.Epoch = h.From
		in.catchUp(k.Swarm, h)
		in.Outbox.Queue(k)
	}
	for i := 0; i < len(in.messages) && k.Neighbour.Epoch != 0; i++ {
		if m := &in.messages[i]; m.Type == ppspp.Data {
			k.Swarm.Counts.BytesFromNeighbours += uint64(len(m.Body))
			in.Swarms.Piece(k, m.Range.First, m.Body)
		} else {
			in.Swarms.Proof(k, m)
		}
	}
}

// sameBroadcast reports whether a piece that begins with root lets the sender's epoch match ours.
func (in *Inbox) sameBroadcast(s *flow.Swarm, h exchange.Header, root *ppspp.Message) bool {
	// A gateway with viewers learns its broadcast from their peers alone.
	adopt := len(s.Flows) == 0 && s.Edge == 0
	for _, k := range s.Neighbours {
		adopt = adopt && k.Neighbour.Epoch == 0
	}
	// After a long silence, a common root may be only the opening of every broadcast.
	quiet := max(in.Clock.Now-s.Advanced, h.Still) > swarm.MaxQuiet
	return root.Type == ppspp.Integrity && h.From != 0 && (adopt || !quiet && swarm.HasRoot(s, root.Range, root.Body))
}
