package redirect

import (
	"encoding/binary"
	"slices"

	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/pieces"
)

// sendStored sends piece n to the flow's viewer, and reports whether it could.
func (e *Engine) sendStored(f *flow, n uint64) bool {
	e.parts = e.store.Get(e.parts[:0], f.piece(n))
	if len(e.parts) == 0 || !f.fits(e.parts) {
		return false
	}
	e.send(f, n, e.parts)
	return true
}

// send gives the viewer a reply, from the address that it asked.
func (e *Engine) send(f *flow, n uint64, parts []pieces.Part) {
	if f.via != nil {
		e.give(f, n, parts)
		return
	}
	for _, p := range parts {
		e.buffer = append(binary.BigEndian.AppendUint32(e.buffer[:0], f.viewerID), p.Data...)
		if p.Stamp != 0 {
			binary.BigEndian.PutUint64(e.buffer[ppspp.ChannelIDSize+p.Stamp:], e.wallClock())
		}
		e.outgoing = capture.Datagram{
			Link: f.link.Reverse(), IP: capture.IPFields{DontFragment: true},
			Src: f.peer, Dst: f.viewer, Payload: e.buffer,
		}
		f.lan.wire.ToViewer(&e.outgoing)
	}
}

// replied notes a reply from the cache. The peer will not repeat it if it is
// lost, so we have to.
func (e *Engine) replied(f *flow, n uint64) {
	if f.via != nil {
		return
	}
	f.swarm.counts.BytesServed += f.swarm.size(n)
	if f.role != nil {
		f.role.supply(n, f.swarm.size(n))
		return
	}
	f.unacked.add(n, e.now+resendAfter)
	e.startTimer(f)
}

func (e *Engine) startTimer(f *flow) {
	if !f.timed {
		f.timed = true
		e.timed = append(e.timed, f)
	}
}

func (e *Engine) runTimers() {
	e.timed = slices.DeleteFunc(e.timed, func(f *flow) bool {
		gaveUp := false
		for i := range f.unacked {
			if s := &f.unacked[i]; s.due <= e.now {
				e.resend(f, s)
				gaveUp = gaveUp || s.tries > maxResends
			}
		}
		if gaveUp {
			f.strikes++
		}
		for i := range f.parked {
			if s := &f.parked[i]; s.due <= e.now {
				for n := range s.numbers() {
					e.miss(f, n)
					e.ask(f, n)
				}
				s.mask = 0
			}
		}
		f.unacked.compact()
		f.parked.compact()
		f.timed = len(f.unacked)+len(f.parked) > 0
		return !f.timed
	})
}

// resend repeats unacknowledged replies. Those that we no longer hold, or have
// repeated enough, are left to the peer.
func (e *Engine) resend(f *flow, s *span) {
	s.tries++
	s.due = e.now + resendAfter<<s.tries
	for n := range s.numbers() {
		if s.tries <= maxResends && e.sendStored(f, n) {
			e.totals.Resent++
			continue
		}
		s.mask &^= 1 << (n - s.base)
		e.ask(f, n)
	}
}

// ask queues a request to the flow's peer, in the viewer's name. A neighbour
// is told to ask upstream itself.
func (e *Engine) ask(f *flow, n uint64) {
	if f.via != nil {
		e.tell(f, lackEntry, n)
		e.relyOn(f)
		return
	}
	e.askRanges(f)
	f.asks = extend(f.asks, n)
}

func (e *Engine) askRanges(f *flow, ranges ...ppspp.Range) {
	if len(f.asks) == 0 {
		e.asking = append(e.asking, f)
	}
	f.asks = append(f.asks, ranges...)
}

// flushAsks sends the queued requests, in as few datagrams as hold them.
func (e *Engine) flushAsks() {
	for _, f := range e.asking {
		e.buffer = binary.BigEndian.AppendUint32(e.buffer[:0], f.peerID)
		for i, r := range f.asks {
			e.buffer = f.swarm.params.Format.AppendRange(e.buffer, ppspp.Request, r)
			if len(e.buffer) > safePayload/2 || i == len(f.asks)-1 {
				e.outgoing = capture.Datagram{Link: f.link, IP: f.ip, Src: f.viewer, Dst: f.peer, Payload: e.buffer}
				f.lan.wire.ToPeer(&e.outgoing)
				e.buffer = e.buffer[:ppspp.ChannelIDSize]
			}
		}
		f.asks = nil
	}
	clear(e.asking)
	e.asking = e.asking[:0]
	e.flushFrames()
}
