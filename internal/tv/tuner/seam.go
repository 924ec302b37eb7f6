package tuner

import (
	"time"

	"slwcache/internal/media/mpegts"
	"slwcache/internal/tv"
	"slwcache/internal/tv/tape"
)

const (
	maxOpening = 128 << 10        // bytes in which a PCR is sought
	maxOverlap = 15 * time.Second // of the tape, in which that is
	// maxSkipping is how long an overlap may take to arrive. One that comes at playing speed would starve the viewers.
	maxSkipping = time.Second
)

// seam joins another copy of a stream to the tape, less what the tape already has.
type seam struct {
	end   int64     // of the tape
	held  []byte    // the copy's opening, and then the last that was skipped
	left  int64     // to be skipped
	since time.Time // zero until the overlap is found
}

// Rejoin is a sink's Break before another copy of the same stream. If that
// overlaps the MPEG-TS on the tape, nothing is repeated and there is no break.
func Rejoin(to tv.Sink) {
	if n, ok := to.(*connection); ok {
		if state, _ := n.channel.tape.State(); state.Format == tape.MPEGTS {
			n.seam = &seam{end: n.channel.recorder.Settle()}
			return
		}
	}
	to.Break()
}

// stitch returns what is to be recorded.
func (n *connection) stitch(p []byte) []byte {
	s, c := n.seam, n.channel
	if s.since.IsZero() {
		s.held = append(s.held, p...)
		at := firstPCR(s.held)
		if at < 0 && len(s.held) < maxOpening {
			return nil
		}
		if at < 0 || !s.find(c, s.held[at:][:mpegts.PacketSize]) {
			n.interrupt()
			return s.held
		}
		p, s.held = s.held[at:], nil
	}
	skipped := min(int64(len(p)), s.left)
	s.held = append(s.held, p[max(skipped-mpegts.PacketSize, 0):skipped]...)
	s.held = s.held[max(len(s.held)-mpegts.PacketSize, 0):]
	if s.left -= skipped; s.left == 0 {
		last := s.end - mpegts.PacketSize
		if at, found := c.tape.Find(s.held, s.end); !found || at != last { // one of the copies has lost something
			n.interrupt()
		}
		n.seam = nil
	} else if time.Since(s.since) > maxSkipping {
		n.interrupt()
	}
	return p[skipped:]
}

// find looks for a packet with a PCR, which no other packet is like.
func (s *seam) find(c *Channel, packet []byte) bool {
	from := c.tape.Timeline().KeyFrom(c.Now() - maxOverlap)
	if from == nil {
		return false
	}
	at, found := c.tape.Find(packet, from.Media.Offset)
	s.left, s.since = s.end-at, time.Now()
	return found
}

func firstPCR(data []byte) int {
	if start := mpegts.Sync(data, 3); start >= 0 {
		for at, p := range mpegts.Packets(data[start:]) {
			if _, ok := p.PCR(); ok {
				return start + at
			}
		}
	}
	return -1
}
