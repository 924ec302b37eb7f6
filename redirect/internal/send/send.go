// Package send writes what the engine sends: replies to viewers, which it
// repeats until they are acknowledged, and requests to their peers.
package send

import (
	"encoding/binary"
	"slices"
	"time"

	"slwcache/capture"
	"slwcache/internal/ppspp"
	"slwcache/pieces"
	"slwcache/redirect/internal/exchange"
	"slwcache/redirect/internal/flow"
	"slwcache/redirect/internal/store"
)

const (
	resendAfter = 200 * time.Millisecond
	maxResends  = 2 // then the request goes upstream after all
	maxIgnored  = 3 // runs of replies that a viewer ignores, before we stop answering it
)

// Sender sends replies at once, and requests at the next Flush.
type Sender struct {
	Clock  *flow.Clock
	Store  *store.Store
	Outbox *exchange.Outbox
	Resent uint64

	resending  []*flow.Flow
	asking     []*flow.Flow
	wallOrigin int64 // µs since 1970 when the clock stood at 0
	datagram   capture.Datagram
	buffer     []byte
}

// Stored sends piece n from the store, and reports whether it could.
func (s *Sender) Stored(f *flow.Flow, n uint64) bool {
	parts := s.Store.Get(f.Piece(n))
	if len(parts) == 0 || !store.Fits(f, parts) {
		return false
	}
	s.Reply(f, n, parts)
	return true
}

// Reply sends the viewer a piece, from the address that it asked.
func (s *Sender) Reply(f *flow.Flow, n uint64, parts []pieces.Part) {
	if f.Neighbour != nil {
		s.Outbox.Piece(f, n, parts)
		return
	}
	d := &s.datagram
	for i := range parts {
		b := append(binary.BigEndian.AppendUint32(s.buffer[:0], f.ViewerID), parts[i].Data...)
		if stamp := parts[i].Stamp; stamp != 0 {
			binary.BigEndian.PutUint64(b[ppspp.ChannelIDSize+stamp:], s.wallClock())
		}
		// Field by field: a whole Datagram would be built aside, and copied.
		d.Link = f.Link.Reverse()
		d.IP = capture.IPFields{DontFragment: true}
		d.Src = f.Peer
		d.Dst = f.Viewer
		d.Payload, s.buffer = b, b
		f.LAN.Wire.ToViewer(d)
	}
}

// wallClock returns µs since 1970, as a DATA message carries them.
func (s *Sender) wallClock() uint64 {
	if s.wallOrigin == 0 {
		s.wallOrigin = time.Now().UnixMicro() - s.Clock.Now.Microseconds()
	}
	return uint64(s.wallOrigin + s.Clock.Now.Microseconds())
}

// SyncClock makes the next reply read the system's clock, which may have been set.
func (s *Sender) SyncClock() { s.wallOrigin = 0 }

// Replied notes a reply from the cache. The peer will not repeat it if it is
// lost, so we have to.
func (s *Sender) Replied(f *flow.Flow, n uint64) {
	if f.Neighbour != nil {
		return
	}
	size := f.Swarm.Size(n)
	f.Swarm.Counts.BytesServed += size
	if f.Replay != nil {
		f.Replay.Supplied(n, size)
		return
	}
	f.Unacked.Add(flow.MaxSpans, n, s.Clock.Now+resendAfter)
	if !f.Resending {
		f.Resending = true
		s.resending = append(s.resending, f)
	}
}

// Acknowledged takes an ACK or a HAVE. It reports false if the viewer takes its
// peer's pieces but not ours, so that we only delay it.
func (s *Sender) Acknowledged(f *flow.Flow, r ppspp.Range) bool {
	if !f.Unacked.Remove(r, nil) {
		return f.Ignored < maxIgnored
	}
	f.Ignored = 0
	// A viewer that is working through a burst has lost nothing: libswift
	// may acknowledge only a few pieces each tenth of a second.
	for i := range f.Unacked {
		f.Unacked[i].Due = max(f.Unacked[i].Due, s.Clock.Now+resendAfter)
	}
	return true
}

// Resend repeats the replies that are overdue.
func (s *Sender) Resend() {
	s.resending = slices.DeleteFunc(s.resending, func(f *flow.Flow) bool {
		gaveUp := false
		for i := range f.Unacked {
			if span := &f.Unacked[i]; span.Due <= s.Clock.Now {
				s.resend(f, span)
				gaveUp = gaveUp || span.Tries > maxResends
			}
		}
		if gaveUp {
			f.Ignored++
		}
		f.Unacked.Compact()
		f.Resending = len(f.Unacked) > 0
		return !f.Resending
	})
}

// resend leaves to the peer the pieces that we no longer hold, or have repeated enough.
func (s *Sender) resend(f *flow.Flow, span *flow.Span) {
	span.Tries++
	span.Due = s.Clock.Now + resendAfter<<span.Tries
	for n := range span.Numbers() {
		if span.Tries <= maxResends && s.Stored(f, n) {
			s.Resent++
			continue
		}
		span.Mask &^= 1 << (n - span.Base)
		s.Ask(f, n)
	}
}

// Ask queues a request to the flow's peer, in the viewer's name. A neighbour
// is told to ask upstream itself.
func (s *Sender) Ask(f *flow.Flow, n uint64) {
	if f.Neighbour != nil {
		s.Outbox.Tell(f, exchange.Lack, n)
		return
	}
	s.AskRanges(f)
	f.Asks = flow.Extend(f.Asks, n)
}

// AskRanges is Ask for several pieces of a viewer.
func (s *Sender) AskRanges(f *flow.Flow, ranges ...ppspp.Range) {
	if len(f.Asks) == 0 {
		s.asking = append(s.asking, f)
	}
	f.Asks = append(f.Asks, ranges...)
}

// Flush sends the queued requests, in as few datagrams as hold them, and the outbox.
func (s *Sender) Flush() {
	if len(s.asking) > 0 || s.Outbox.Pending() {
		s.flush()
	}
}

func (s *Sender) flush() {
	for _, f := range s.asking {
		s.buffer = binary.BigEndian.AppendUint32(s.buffer[:0], f.PeerID)
		for i, r := range f.Asks {
			s.buffer = f.Swarm.Params.Format.AppendRange(s.buffer, ppspp.Request, r)
			if len(s.buffer) > store.SafePayload/2 || i == len(f.Asks)-1 {
				s.datagram = capture.Datagram{Link: f.Link, IP: f.IP, Src: f.Viewer, Dst: f.Peer, Payload: s.buffer}
				f.LAN.Wire.ToPeer(&s.datagram)
				s.buffer = s.buffer[:ppspp.ChannelIDSize]
			}
		}
		f.Asks = nil
	}
	clear(s.asking)
	s.asking = s.asking[:0]
	s.Outbox.Flush()
}
