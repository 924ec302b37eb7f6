package redirect

import (
	"slices"

	"slwcache/internal/ppspp"
)

// viewerSent handles a datagram from a flow's viewer. It returns what goes
// upstream in its place, or nil if it goes as it is. Of a datagram that held only
// answered requests, the channel id is all that is left.
func (e *Engine) viewerSent(f *flow, payload []byte, h handover) []byte {
	f.seen = e.now
	var err error
	if e.messages, err = ppspp.Parse(e.messages[:0], payload, f.swarm.params.Format); err != nil {
		e.countPassed(malformed)
		return nil
	}
	var onward []byte
	offset, asked, answered := ppspp.ChannelIDSize, uint64(0), 0
	for i := range e.messages {
		m := &e.messages[i]
		replaced := false
		switch {
		case f.closed:
		case m.Type == ppspp.Ack || m.Type == ppspp.Have:
			e.acknowledged(f, m.Range)
		case m.Type == ppspp.Cancel:
			e.withdraw(f, m.Range, false)
		case m.Type == ppspp.Request:
			if e.request(f, m.Range, h, &asked) {
				answered++
			}
			replaced = h.taken && (len(e.missing) != 1 || e.missing[0] != m.Range)
		case closes(m):
			e.endFlow(f)
		}
		if replaced && onward == nil {
			e.onward = append(e.onward[:0], payload[:offset]...)
			onward = e.onward
		}
		offset += len(m.Raw)
		if replaced {
			room := max(safePayload, len(payload)) - (len(payload) - offset)
			onward = e.appendRemainder(onward, f, m, room)
		} else if onward != nil {
			onward = append(onward, m.Raw...)
		}
	}
	if onward != nil {
		e.onward = onward
		if answered == len(e.messages) {
			return onward[:ppspp.ChannelIDSize]
		}
	}
	return onward
}

// request looks up the pieces of one REQUEST, and leaves in e.missing those
// that the peer has to send. asked counts the datagram's pieces. It reports
// whether the viewer has been sent them all.
func (e *Engine) request(f *flow, r ppspp.Range, h handover, asked *uint64) bool {
	e.settle(f)
	e.missing = e.missing[:0]
	s, sent := f.swarm, uint64(0)
	for n := r.First; ; n++ {
		i := *asked
		if i == maxAsked {
			e.countPassed(wideRequest)
			e.missing = extend(e.missing, n)
			e.missing[len(e.missing)-1].Last = r.Last
			return false
		}
		*asked++
		e.policy.Request(e.now, f.piece(n))
		if f.role != nil {
			f.role.request(n)
		}
		searched := h.searched && i < 64*uint64(len(h.served))
		switch {
		case searched && h.served[i/64]>>(i%64)&1 != 0:
			s.counts.Hits++
			s.counts.KernelHits++
			e.replied(f, n)
			sent++
		case !h.taken:
			e.miss(f, n)
		case e.cfg.PassThrough: // taken just before the switch
			e.miss(f, n)
			e.missing = extend(e.missing, n)
		case e.answer(f, n, searched):
			sent++
		case !e.hold(f, n):
			e.missing = extend(e.missing, n)
		}
		if n >= r.Last {
			return sent > r.Last-r.First
		}
	}
}

// answer sends a stored piece, if the flow may have it. One that the kernel has
// searched for in vain was still on its way then, and so is no hit.
func (e *Engine) answer(f *flow, n uint64, searched bool) bool {
	if f.level != trusted || !e.sendStored(f, n) {
		return false
	}
	if searched {
		f.swarm.counts.Coalesced++
	} else {
		f.swarm.counts.Hits++
	}
	e.replied(f, n)
	return true
}

// hold keeps a request until it can be answered. It reports false, having
// counted a miss, if the request must go upstream.
func (e *Engine) hold(f *flow, n uint64) bool {
	id := f.piece(n)
	switch {
	case f.level != trusted:
		if (e.store.Has(id) || e.fetches.Find(id) != nil) && e.park(f, n) {
			return true
		}
	case e.wait(f, n), e.askKeeper(f, n):
		return true
	}
	e.miss(f, n)
	return false
}

// appendRemainder appends what stands in for a REQUEST that the cache takes on
// in whole or part. The result is at most room bytes long.
func (e *Engine) appendRemainder(dst []byte, f *flow, request *ppspp.Message, room int) []byte {
	if len(e.missing) == 0 {
		// A CANCEL, as the kernel writes it: the datagram keeps its length.
		return append(append(dst, byte(ppspp.Cancel)), request.Raw[1:]...)
	}
	for i, r := range e.missing {
		longer := f.swarm.params.Format.AppendRange(dst, ppspp.Request, r)
		if len(longer) > room {
			e.askRanges(f, e.missing[i:]...)
			break
		}
		dst = longer
	}
	return dst
}

// acknowledged handles an ACK or a HAVE from the viewer.
func (e *Engine) acknowledged(f *flow, r ppspp.Range) {
	if f.role != nil {
		e.rehearsal.acknowledged(f, r)
		return
	}
	if f.unacked.remove(r, nil) {
		f.strikes = 0
		// A viewer that is working through a burst has lost nothing: libswift
		// may acknowledge only a few pieces each tenth of a second.
		for i := range f.unacked {
			f.unacked[i].due = max(f.unacked[i].due, e.now+resendAfter)
		}
	} else if f.strikes >= maxStrikes {
		// It takes the peer's pieces but not ours, so we only delay it.
		e.abandon(f, repliesIgnored)
		return
	}
	if len(f.awaited) > 0 || len(f.parked) > 0 {
		e.withdraw(f, r, false)
	}
}

// withdraw ends all that the engine owes a flow within r. If the viewer still
// wants those pieces, the requests go upstream.
func (e *Engine) withdraw(f *flow, r ppspp.Range, wanted bool) {
	giveUp := func(n uint64) {
		if wanted {
			e.ask(f, n)
		}
	}
	f.unacked.remove(r, giveUp)
	f.parked.remove(r, func(n uint64) {
		f.counts().Misses++
		giveUp(n)
	})
	f.awaited.remove(r, func(n uint64) {
		switch fetch := e.fetches.Find(f.piece(n)); {
		case fetch == nil:
		case fetch.Owner == f:
			e.passOn(fetch)
		case e.fetches.Leave(fetch, f):
			f.counts().Misses++
			giveUp(n)
		}
	})
}

// await notes that f takes part in the fetch of piece n.
func (e *Engine) await(f *flow, n uint64) bool {
	limit := maxSpans
	if f.via != nil { // it asks for all its viewers, and acknowledges nothing
		limit = maxRemoteSpans
	}
	over := func(s span) bool { return s.due+2*timerStep < e.now }
	if len(f.awaited) == limit || len(f.awaited) > 0 && over(f.awaited[0]) {
		f.awaited = slices.DeleteFunc(f.awaited, over)
	}
	return f.awaited.addUpTo(limit, n, e.now+waitLimit)
}
