package redirect

import (
	"math/bits"
	"math/rand/v2"

	"slwcache/internal/ppspp"
	"slwcache/pieces"
)

// A neighbour may hold an earlier broadcast, whose pieces verify as well as
// ours. So all that a swarm holds between two emptyings is a generation, and
// two gateways share pieces only once their generations are kin: both have
// taken one signed root at one position, or one had nothing and has adopted
// the other's. Until then each shows the other a piece of every new group.

// kinship is a swarm's side of that.
type kinship struct {
	generation uint64
	remotes    map[string]*flow
	roots      *[maxWitnessed]witnessed // by group number
	height     int                      // of a group: it has 1<<height pieces
	offered    frameHeader              // of the frame that is being read
}

type witnessed struct {
	span ppspp.Range
	hash [16]byte
}

func (s *swarm) group(n uint64) uint64 { return n >> s.height }

// renew starts a generation, which is kin to none.
func (e *Engine) renew(s *swarm) {
	if e.post == nil {
		return
	}
	e.flushFrames() // what is queued belongs to the last one
	if s.remotes == nil {
		s.remotes, s.height = map[string]*flow{}, fileGroupHeight
	}
	s.generation, s.roots = rand.Uint64()|1, nil
	for _, k := range s.remotes {
		k.via.kin = 0
	}
	for _, k := range s.remotes {
		e.withdraw(k, everything, true)
	}
}

// meet returns the sender's flow for a frame, or nil if the frame is of no use.
func (e *Engine) meet(node string, h frameHeader, entries []byte) *flow {
	s := e.swarms[h.params]
	offers := h.from != 0 && len(entries) > 0 && entryKind(entries[0]) == pieceEntry
	if s != nil && offers && h.to != s.generation && s.params.Live && len(s.flows) == 0 &&
		e.now-s.advanced > stalledLimit && h.still <= stalledLimit {
		e.closeSwarm(s) // ours has stopped and this one is running
		s = nil
	}
	if s == nil && offers {
		s, _ = e.swarmFor(h.params)
	}
	var k *flow
	if s != nil {
		k = e.remoteFor(s, node)
	}
	if k == nil {
		if h.to != 0 {
			e.post.send(node, frameHeader{params: h.params}.append(nil))
		}
		return nil
	}

	k.seen, s.offered = e.now, h
	switch {
	case h.from != 0 && (h.to == s.generation || !s.params.Live): // a file has one content
		k.via.kin = h.from
	case k.via.kin != h.from:
		k.via.kin = 0
		e.withdraw(k, everything, false)
	}
	if h.from != 0 && h.to != s.generation && (h.to != 0 || k.via.kin != 0) {
		e.queue(k) // it has not heard of our generation
	}
	if k.via.kin != 0 {
		e.catchUp(s)
	}
	return k
}

// catchUp takes a kin's edge and its age, so that a new flow is weighed against
// all that we can get, as it would be over there.
func (e *Engine) catchUp(s *swarm) {
	s.left = e.now
	if h := s.offered; h.edge > s.edge {
		s.edge, s.advanced = h.edge, e.now-h.still
	}
}

// recognise makes k kin if the piece in e.messages is of our broadcast.
func (e *Engine) recognise(k *flow) bool {
	s := k.swarm
	if len(e.messages) == 0 || e.messages[0].Type != ppspp.Integrity || s.offered.from == 0 {
		return false
	}
	root := witnessOf(e.messages[0].Range, e.messages[0].Body)
	// A gateway with viewers learns its broadcast from their peers alone.
	adopt := len(s.flows) == 0 && s.edge == 0 && !s.hasKin()
	// After a long silence, a common root may be only the opening of every broadcast.
	quiet := max(e.now-s.advanced, s.offered.still) > quietLimit
	if !adopt && (quiet || s.roots == nil || *s.slotOf(root.span) != root) {
		return false
	}
	k.via.kin = s.offered.from
	e.catchUp(s)
	e.queue(k)
	return true
}

func (s *swarm) hasKin() bool {
	for _, k := range s.remotes {
		if k.via.kin != 0 {
			return true
		}
	}
	return false
}

func witnessOf(span ppspp.Range, hash []byte) witnessed {
	w := witnessed{span: span}
	copy(w.hash[:], hash)
	return w
}

func heightOf(span ppspp.Range) int { return bits.Len64(span.Last - span.First) }

func (s *swarm) slotOf(span ppspp.Range) *witnessed {
	return &s.roots[span.First>>heightOf(span)%maxWitnessed]
}

// witness notes the group of a piece that has joined the generation. If it is
// a new one, those who are not kin yet get the piece.
func (e *Engine) witness(s *swarm, n uint64, parts []pieces.Part) {
	span, hash := s.proofs.RootOver(n)
	if !s.params.Live {
		span.First = n >> s.height << s.height
		span.Last = span.First + 1<<s.height - 1
	}
	if s.roots == nil {
		s.roots = new([maxWitnessed]witnessed)
	}
	root, slot := witnessOf(span, hash), s.slotOf(span)
	if *slot == root {
		return
	}
	*slot, s.height = root, heightOf(span)
	for ahead := range uint64(keepersAhead) {
		if node := e.post.Keeper(s.group(n) + ahead); node != "" {
			if k := e.remoteFor(s, node); k != nil {
				k.seen = e.now
			}
		}
	}
	for _, k := range s.remotes {
		if k.via.kin == 0 {
			e.give(k, n, parts)
		}
	}
}

// forgetRemotes drops the neighbours that neither keep for us nor speak to us.
func (e *Engine) forgetRemotes(s *swarm) {
	for node, k := range s.remotes {
		if e.now-k.seen > remoteIdle {
			delete(s.remotes, node)
		}
	}
}
