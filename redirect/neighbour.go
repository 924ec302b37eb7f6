package redirect

import (
	"time"

	"slwcache/internal/ppspp"
	"slwcache/pieces"
)

// In a cluster each signed group has a keeper. A gateway that misses asks it,
// and the keeper answers as it would a viewer: with the piece, by making the
// asker wait for a fetch under way, or by leaving the fetch to the asker, which
// then hands the piece over. So a neighbour is a flow in the table of fetches,
// and a request goes one hop at most.

// post carries frames to the other gateways. It never blocks, and may lose any.
type post interface {
	Keeper(number uint64) (node string)
	Disowned(node string, number uint64)
	send(node string, frame []byte) // copies it
	hangUp(node string)             // the node is silent: drop what waits for it, and avoid it
}

// neighbour is another gateway, while it owes us a piece.
type neighbour struct {
	heard, pinged time.Duration
	owesUntil     time.Duration
}

// remote is what makes a flow stand for a neighbour's part in one swarm.
type remote struct {
	node    string
	kin     uint64 // its generation, while that is known to be our broadcast
	queued  bool
	entries []byte
	ignored Counts // its requests are counted where its viewers are
}

// remoteFor returns nil if the swarm has too many neighbours.
func (e *Engine) remoteFor(s *swarm, node string) *flow {
	k := s.remotes[node]
	if k == nil && len(s.remotes) < maxRemotes {
		k = &flow{swarm: s, via: &remote{node: node}, trust: trust{level: trusted}, seen: e.now}
		s.remotes[node] = k
	}
	return k
}

// keeperOf returns the neighbour to ask for piece n, or nil if it is ours to keep.
func (e *Engine) keeperOf(s *swarm, n uint64) *flow {
	if e.post == nil {
		return nil
	}
	if node := e.post.Keeper(s.group(n)); node != "" {
		if k := s.remotes[node]; k != nil && k.via.kin != 0 {
			return k
		}
	}
	return nil
}

func (e *Engine) owns(id pieces.ID) bool {
	s := e.byChannel[id.Channel]
	return s == nil || e.keeperOf(s, id.Number) == nil
}

// askKeeper makes f wait for a piece from a neighbour, if it has a keeper there.
func (e *Engine) askKeeper(f *flow, n uint64) bool {
	k, id := e.keeperOf(f.swarm, n), f.piece(n)
	if k == nil || e.fetches.Find(id) != nil || !e.await(k, n) {
		return false
	}
	e.fetches.Start(e.now, id, k)
	if !e.wait(f, n) {
		if under := e.fetches.Find(id); under != nil {
			e.fetches.End(under)
		}
		return false
	}
	e.tell(k, wantEntry, n)
	e.relyOn(k)
	return true
}

// wanted answers a neighbour's request.
func (e *Engine) wanted(k *flow, n uint64) {
	s := k.swarm
	e.policy.Request(e.now, k.piece(n))
	switch {
	case e.sendStored(k, n):
		e.replied(k, n)
	case e.post.Keeper(s.group(n)) != "":
		e.tell(k, notMineEntry, n)
	case !e.wait(k, n):
		e.miss(k, n)
		e.ask(k, n)
	}
}

// lacked finds another to fetch a piece that a neighbour will not bring.
func (e *Engine) lacked(k *flow, n uint64) {
	if under := e.fetches.Find(k.piece(n)); under != nil && under.Owner == k {
		e.passOn(under)
	}
}

// given takes a piece from a neighbour, and trusts it no more than a peer's.
func (e *Engine) given(k *flow, en entry) {
	var err error
	if e.messages, err = ppspp.Parse(e.messages[:0], en.body, k.swarm.params.Format); err != nil {
		e.totals.Rejected++
		e.lacked(k, en.number)
		return
	}
	if k.via.kin == 0 && !e.recognise(k) {
		return
	}
	for i := 0; i < len(e.messages) && k.via.kin != 0; i++ {
		if m := &e.messages[i]; m.Type == ppspp.Data {
			k.swarm.counts.BytesFromNeighbours += uint64(len(m.Body))
			e.pieceArrived(k, m.Range.First, m.Body)
		} else {
			e.offer(k, m)
		}
	}
}

// share hands a piece from upstream to its keeper.
func (e *Engine) share(from *flow, n uint64, parts []pieces.Part) {
	s := from.swarm
	e.witness(s, n, parts)
	if k := e.keeperOf(s, n); k != nil && from.via == nil {
		e.give(k, n, parts)
	}
}

// fromNeighbour takes a frame. It returns an error only for one that is malformed.
func (e *Engine) fromNeighbour(now time.Duration, node string, frame []byte) error {
	e.advance(now)
	if nb := e.neighbours[node]; nb != nil {
		nb.heard = e.now
	}
	if len(frame) == 1 && frame[0] != swarmFrame {
		if frame[0] == pingFrame {
			e.post.send(node, []byte{pongFrame})
		}
		return nil
	}
	h, entries, err := parseHeader(frame)
	if err != nil {
		return err
	}
	defer e.flushAsks()
	k := e.meet(node, h, entries)
	for k != nil && len(entries) > 0 {
		var en entry
		if en, entries, err = nextEntry(entries); err != nil {
			return err
		}
		switch {
		case en.kind == pieceEntry:
			e.given(k, en)
		case en.kind == wantEntry && k.via.kin != 0:
			e.wanted(k, en.number)
		case en.kind == wantEntry:
			e.tell(k, lackEntry, en.number)
		case en.kind == notMineEntry:
			e.post.Disowned(node, k.swarm.group(en.number))
			fallthrough
		case en.kind == lackEntry:
			e.lacked(k, en.number)
		}
	}
	return nil
}

func (e *Engine) tell(k *flow, kind entryKind, n uint64) {
	e.queue(k)
	k.via.entries = appendEntry(k.via.entries, kind, n, 0)
}

func (e *Engine) give(k *flow, n uint64, parts []pieces.Part) {
	size := ppspp.ChannelIDSize
	for _, p := range parts {
		size += len(p.Data)
	}
	e.queue(k)
	out := append(appendEntry(k.via.entries, pieceEntry, n, size), 0, 0, 0, 0)
	for _, p := range parts {
		out = append(out, p.Data...)
	}
	k.via.entries = out
	k.swarm.counts.BytesToNeighbours += k.swarm.size(n)
}

// queue sees to it that k gets a frame, with room for one more entry.
func (e *Engine) queue(k *flow) {
	if len(k.via.entries) > maxFrame/2 {
		e.flushFrames()
	}
	if !k.via.queued {
		k.via.queued = true
		k.via.entries = e.spareEntries
		e.spareEntries = nil
		e.telling = append(e.telling, k)
	}
}

func (e *Engine) flushFrames() {
	for _, k := range e.telling {
		s, r := k.swarm, k.via
		e.frame = frameHeader{params: s.params, from: s.generation, to: r.kin, edge: s.edge, still: e.now - s.advanced}.append(e.frame[:0])
		e.frame = append(e.frame, r.entries...)
		e.post.send(r.node, e.frame)
		e.spareEntries, r.entries, r.queued = r.entries[:0], nil, false
	}
	clear(e.telling)
	e.telling = e.telling[:0]
}

// relyOn starts to watch a neighbour that is to bring a piece.
func (e *Engine) relyOn(k *flow) {
	nb := e.neighbours[k.via.node]
	if nb == nil {
		nb = &neighbour{heard: e.now}
		e.neighbours[k.via.node] = nb
	}
	nb.owesUntil = e.now + waitLimit
}

// watchNeighbours tells a slow upstream from a neighbour that has stopped, so
// that viewers need not wait out the whole second for the latter.
func (e *Engine) watchNeighbours() {
	for node, nb := range e.neighbours {
		switch silence := e.now - nb.heard; {
		case e.now > nb.owesUntil:
			delete(e.neighbours, node)
		case silence > neighbourSilence:
			e.giveUpOn(node)
		case silence > pingStep && e.now-nb.pinged > pingStep:
			nb.pinged = e.now
			e.post.send(node, []byte{pingFrame})
		}
	}
}

func (e *Engine) giveUpOn(node string) {
	e.post.hangUp(node)
	for _, s := range e.swarms {
		if k := s.remotes[node]; k != nil {
			e.withdraw(k, everything, false)
		}
	}
	delete(e.neighbours, node)
}
