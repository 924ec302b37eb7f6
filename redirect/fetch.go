package redirect

import (
	"errors"
	"time"

	"slwcache/internal/ppspp"
	"slwcache/pieces"
)

type fetch = pieces.Fetch[*flow]

// miss notes that f's request for piece n goes upstream.
func (e *Engine) miss(f *flow, n uint64) {
	f.counts().Misses++
	if f.level == trusted {
		e.await(f, n)
		e.fetches.Start(e.now, f.piece(n), f)
	}
}

// wait makes f wait for a fetch under way, if there is one that it may join.
func (e *Engine) wait(f *flow, n uint64) bool {
	under := e.fetches.Find(f.piece(n))
	if under == nil || !e.await(f, n) {
		return false
	}
	if e.fetches.Wait(under, f) {
		return true
	}
	// A viewer that asks again has waited long enough.
	if e.fetches.Leave(under, f) {
		f.counts().Misses++
	}
	return false
}

// passOn makes the first waiter fetch a piece that its owner will not bring.
// The others keep their deadline.
func (e *Engine) passOn(under *fetch) {
	if len(under.Waiters) == 0 {
		e.fetches.End(under)
		// The keeper may have left this fetch to us.
		if k := e.keeperOf(under.Owner.swarm, under.ID.Number); k != nil {
			e.tell(k, lackEntry, under.ID.Number)
		}
		return
	}
	under.Owner = under.Waiters[0]
	e.fetches.Leave(under, under.Owner)
	under.Owner.counts().Misses++
	e.ask(under.Owner, under.ID.Number)
}

// release ends a fetch and sends all its waiters upstream.
func (e *Engine) release(under *fetch) {
	e.fetches.End(under)
	for _, f := range under.Waiters {
		f.counts().Misses++
		e.ask(f, under.ID.Number)
	}
}

func (e *Engine) expireFetches() {
	limit := waitLimit
	if e.post != nil {
		limit -= pingStep // so that the hops and the peer's answer fit in the second too
	}
	for under := e.fetches.Oldest(); under != nil && e.now-under.Started >= limit; under = e.fetches.Oldest() {
		e.release(under)
	}
}

// peerSent handles a datagram from a flow's peer.
func (e *Engine) peerSent(f *flow, payload []byte) {
	f.seen = e.now
	var err error
	if e.messages, err = ppspp.Parse(e.messages[:0], payload, f.swarm.params.Format); err != nil {
		e.countPassed(malformed)
	}
	if f.role != nil {
		e.messages = f.role.withoutSuppliedProof(e.messages)
	}
	for i := 0; i < len(e.messages) && !f.closed; i++ {
		switch m := &e.messages[i]; {
		case m.Type == ppspp.Have:
			e.peerHas(f, m.Range)
		case m.Type == ppspp.Integrity || m.Type == ppspp.SignedIntegrity:
			e.offer(f, m)
		case m.Type == ppspp.Data:
			e.dataArrived(f, m)
		case m.Type == ppspp.Choke:
			// A choke voids the viewer's requests (RFC 7574, section 3.9).
			e.withdraw(f, everything, false)
		case closes(m):
			e.endFlow(f)
		}
	}
}

// offer hands the pool a hash or a signature. Signatures are dear to check, so
// that no swarm may have more than its share of the engine's time.
func (e *Engine) offer(f *flow, m *ppspp.Message) {
	s := f.swarm
	if s.blind || m.Type == ppspp.SignedIntegrity && s.signing.over(e.now, signingBurst) {
		return
	}
	before := s.proofs.Work()
	err := s.proofs.Offer(&f.claims, *m)
	s.signing.charge(e.now, time.Duration(s.proofs.Work()-before)*signingCost)
	if err != nil {
		e.unverified(f, err)
	}
}

func (e *Engine) dataArrived(f *flow, m *ppspp.Message) {
	f.swarm.counts.BytesFetched += uint64(len(m.Body))
	for n, rest := m.Range.First, m.Body; len(rest) > 0 && n <= m.Range.Last && !f.closed; n++ {
		size := min(len(rest), f.swarm.params.Format.ChunkSize)
		if f.role == nil || e.rehearsal.wouldArrive(f, n, rest[:size]) {
			e.pieceArrived(f, n, rest[:size])
		}
		rest = rest[size:]
	}
}

// pieceArrived verifies a piece, stores it, and gives it to those who wait.
func (e *Engine) pieceArrived(f *flow, n uint64, content []byte) {
	s, id := f.swarm, f.piece(n)
	if err := e.verify(f, n, content); err != nil {
		e.unverified(f, err)
		if under := e.fetches.Find(id); under != nil && under.Owner == f {
			e.passOn(under)
		}
		return
	}
	if f.level != trusted && !e.vouch(f, n) {
		return
	}
	if n >= s.edge {
		s.edge, s.advanced = n+1, e.now
	}
	if short := s.params.Format.ChunkSize - len(content); short > 0 {
		s.shortPiece, s.shortBy = n, short
	}

	parts := e.keep(s, id, content)
	if under := e.fetches.Find(id); under != nil && len(parts) == 0 {
		e.release(under)
	} else if under != nil {
		e.finish(under, f, parts)
	}
	if e.post != nil && len(parts) > 0 {
		e.share(f, n, parts)
	}
	e.unpark(f)
}

// finish gives a piece that came by one flow to all who wait for it.
func (e *Engine) finish(under *fetch, from *flow, parts []pieces.Part) {
	e.fetches.End(under)
	n, fromNeighbour := under.ID.Number, from.via != nil
	for _, waiter := range under.Waiters {
		counts := waiter.counts()
		switch {
		case waiter == from:
			counts.Misses++
			continue
		case !waiter.fits(parts):
			counts.Misses++
			e.ask(waiter, n)
			continue
		case fromNeighbour && waiter.via == nil:
			counts.Hits++
			counts.NeighbourHits++
			fromNeighbour = false
		default:
			counts.Coalesced++
		}
		e.send(waiter, n, parts)
		e.replied(waiter, n)
	}
}

func (e *Engine) verify(f *flow, n uint64, content []byte) error {
	if f.swarm.blind {
		return nil
	}
	err := f.swarm.proofs.Verify(&f.claims, n, content)
	if err == nil && e.contradicts(f.piece(n), content) {
		return ppspp.ErrConflict
	}
	return err
}

// keep builds a verified piece's reply, and stores it if the policy wants it.
// It returns nothing if the proof is too long to send.
func (e *Engine) keep(s *swarm, id pieces.ID, content []byte) []pieces.Part {
	if e.parts = e.store.Get(e.parts[:0], id); len(e.parts) > 0 {
		return e.parts
	}
	switch {
	case s.blind:
		e.parts = append(e.parts, pieces.Part{Data: content})
	case !e.buildReply(s, id.Number, content):
		e.totals.Unproven++
		return nil
	default:
		for _, data := range e.reply.Parts {
			e.parts = append(e.parts, pieces.Part{Data: data})
		}
		e.parts[len(e.parts)-1].Stamp = e.reply.TimeOffset
	}
	if e.policy.Admit(e.now, id, int64(len(e.parts))*pieces.SlotSize) && !e.store.Put(id, e.parts) {
		e.policy.Remove(id)
	}
	return e.parts
}

// unverified counts a piece or signature that cannot be stored.
func (e *Engine) unverified(f *flow, err error) {
	switch {
	case errors.Is(err, ppspp.ErrConflict):
		e.conflict(f.swarm)
	case errors.Is(err, ppspp.ErrUnproven):
		e.totals.Unproven++
	case errors.Is(err, ppspp.ErrRefused):
		e.totals.Rejected++
	default:
		e.totals.Rejected++
		if f.via != nil {
			e.giveUpOn(f.via.node)
		} else if f.forgeries.charge(e.now, forgeryCost); f.forgeries.over(e.now, forgeryBurst) {
			e.abandon(f, forgingPeer)
		}
	}
}
