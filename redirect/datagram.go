package redirect

import (
	"time"

	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/redirect/internal/flow"
	"slwcache/redirect/internal/store"
	"slwcache/redirect/internal/track"
)

// maxAsked limits the pieces that are looked up for one datagram.
const maxAsked = 256

// kernelResult is what the kernel has already done with a viewer's datagram.
type kernelResult struct {
	taken    bool      // it goes no further unless the engine sends it
	searched bool      // the kernel looked for the pieces that served covers
	served   [2]uint64 // bit i: the i-th piece asked for was answered
}

// FromViewer takes a datagram on its way out of the LAN. It comes out on the
// Wire, less any requests that the cache answers or holds back.
func (e *Engine) FromViewer(now time.Duration, d *capture.Datagram) {
	e.fromViewer(now, &e.lan, d, kernelResult{taken: true})
}

func (e *Engine) fromViewer(now time.Duration, l *flow.LAN, d *capture.Datagram, k kernelResult) {
	e.clock.Advance(now)
	var onward []byte
	if f := e.flows.FlowOf(l, d, true); f != nil {
		f.Link, f.IP, f.Moved = d.Link, d.IP, false
		onward = e.viewerSent(f, d.Payload, k)
	}
	switch {
	case !k.taken:
	case onward == nil:
		l.Wire.ToPeer(d)
	case len(onward) > ppspp.ChannelIDSize: // a bare id would be a keep-alive that nobody sent
		e.outgoing = capture.Datagram{Link: d.Link, IP: d.IP, Src: d.Src, Dst: d.Dst, Payload: onward}
		l.Wire.ToPeer(&e.outgoing)
	}
	e.sender.Flush()
}

// parse fills e.messages with as much of a datagram as can be read, and reports whether that is all.
func (e *Engine) parse(f *flow.Flow, payload []byte) bool {
	f.Seen = e.clock.Now
	var err error
	e.messages, err = ppspp.Parse(e.messages[:0], payload, f.Swarm.Params.Format)
	if err != nil {
		e.flows.CountDatagram(track.Malformed)
	}
	return err == nil
}

// viewerSent handles a datagram from a flow's viewer. It returns what goes
// upstream in its place, or nil if it goes as it is. Of a datagram that held only
// answered requests, the channel id is all that is left.
func (e *Engine) viewerSent(f *flow.Flow, payload []byte, k kernelResult) []byte {
	if !e.parse(f, payload) {
		return nil
	}
	var onward []byte
	offset, asked, answered := ppspp.ChannelIDSize, uint64(0), 0
	for i := range e.messages {
		m := &e.messages[i]
		replaced := false
		switch {
		case f.Closed:
		case m.Type == ppspp.Ack || m.Type == ppspp.Have:
			e.acknowledged(f, m.Range)
		case m.Type == ppspp.Cancel:
			e.fetches.Withdraw(f, m.Range, false)
		case m.Type == ppspp.Request:
			if e.request(f, m.Range, k, &asked) {
				answered++
			}
			replaced = k.taken && (len(e.missing) != 1 || e.missing[0] != m.Range)
		case track.Closes(m):
			e.flows.End(f)
		}
		if replaced && onward == nil {
			e.onward = append(e.onward[:0], payload[:offset]...)
			onward = e.onward
		}
		offset += len(m.Raw)
		if replaced {
			room := max(store.SafePayload, len(payload)) - (len(payload) - offset)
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
func (e *Engine) request(f *flow.Flow, r ppspp.Range, k kernelResult, asked *uint64) bool {
	if f.Trust < flow.Unconfirmed {
		e.swarms.FirstRequest(f)
	}
	e.missing = e.missing[:0]
	counts, sent := &f.Swarm.Counts, uint64(0)
	for n := r.First; ; n++ {
		i := *asked
		if i == maxAsked {
			e.flows.CountDatagram(track.WideRequest)
			e.missing = flow.Extend(e.missing, n)
			e.missing[len(e.missing)-1].Last = r.Last
			return false
		}
		*asked++
		e.store.Policy.Request(e.clock.Now, f.Piece(n))
		if f.Replay != nil {
			f.Replay.Requested(n)
		}
		searched := k.searched && i < 64*uint64(len(k.served))
		switch {
		case searched && k.served[i/64]>>(i%64)&1 != 0:
			counts.Hits++
			counts.KernelHits++
			e.sender.Replied(f, n)
			sent++
		case !k.taken:
			e.fetches.Miss(f, n)
		case e.cfg.PassThrough: // taken just before the switch
			e.fetches.Miss(f, n)
			e.missing = flow.Extend(e.missing, n)
		case e.fetches.Answer(f, n, searched):
			sent++
		case !e.fetches.Hold(f, n):
			e.missing = flow.Extend(e.missing, n)
		}
		if n >= r.Last {
			return sent > r.Last-r.First
		}
	}
}

// appendRemainder appends what stands in for a REQUEST that the cache takes on
// in whole or part. The result is at most room bytes long.
func (e *Engine) appendRemainder(dst []byte, f *flow.Flow, request *ppspp.Message, room int) []byte {
	if len(e.missing) == 0 {
		// A CANCEL, as the kernel writes it: the datagram keeps its length.
		return append(append(dst, byte(ppspp.Cancel)), request.Raw[1:]...)
	}
	for i, r := range e.missing {
		longer := f.Swarm.Params.Format.AppendRange(dst, ppspp.Request, r)
		if len(longer) > room {
			e.sender.AskRanges(f, e.missing[i:]...)
			break
		}
		dst = longer
	}
	return dst
}

// acknowledged handles an ACK or a HAVE from the viewer.
func (e *Engine) acknowledged(f *flow.Flow, r ppspp.Range) {
	switch {
	case f.Replay != nil:
		f.Replay.Acknowledged(r)
	case !e.sender.Acknowledged(f, r):
		e.flows.Pass(f, track.RepliesIgnored)
	case len(f.Awaited) > 0 || len(f.Parked) > 0:
		e.fetches.Withdraw(f, r, false)
	}
}

// FromPeer shows the engine a datagram on its way into the LAN. The caller
// delivers it.
func (e *Engine) FromPeer(now time.Duration, d *capture.Datagram) { e.fromPeer(now, &e.lan, d) }

func (e *Engine) fromPeer(now time.Duration, l *flow.LAN, d *capture.Datagram) {
	e.clock.Advance(now)
	if f := e.flows.FlowOf(l, d, false); f != nil {
		e.peerSent(f, d.Payload)
	}
	e.sender.Flush()
}

func (e *Engine) opened(f *flow.Flow, fromPeer []byte) {
	if fromPeer != nil {
		e.peerSent(f, fromPeer)
	}
}

// peerSent handles a datagram from a flow's peer.
func (e *Engine) peerSent(f *flow.Flow, payload []byte) {
	e.parse(f, payload)
	if f.Replay != nil {
		e.messages = f.Replay.Filter(e.messages)
	}
	for i := 0; i < len(e.messages) && !f.Closed; i++ {
		switch m := &e.messages[i]; {
		case m.Type == ppspp.Have:
			e.swarms.Have(f, m.Range)
		case m.Type == ppspp.Integrity || m.Type == ppspp.SignedIntegrity:
			e.swarms.Proof(f, m)
		case m.Type == ppspp.Data:
			e.data(f, m)
		case m.Type == ppspp.Choke:
			// A choke voids the viewer's requests (RFC 7574, section 3.9).
			e.fetches.Withdraw(f, flow.Everything, false)
		case track.Closes(m):
			e.flows.End(f)
		}
	}
}

func (e *Engine) data(f *flow.Flow, m *ppspp.Message) {
	f.Swarm.Counts.BytesFetched += uint64(len(m.Body))
	for n, rest := m.Range.First, m.Body; len(rest) > 0 && n <= m.Range.Last && !f.Closed; n++ {
		size := min(len(rest), f.Swarm.Params.Format.ChunkSize)
		if f.Replay == nil || f.Replay.Arrives(n, rest[:size]) {
			e.swarms.Piece(f, n, rest[:size])
		}
		rest = rest[size:]
	}
}
