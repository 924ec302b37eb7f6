package capture

import (
	"slices"
	"time"
)

const (
	// Segments that come before their turn wait within these limits. Past the
	// limits on bytes only their extent is kept, which is all that a body needs.
	maxHeldSegments = 64
	maxHeldBytes    = 32 << 10
	maxHoldTime     = 2 * time.Second
	// maxBufferedBytes bounds those segments and unfinished lines over all connections.
	maxBufferedBytes = 8 << 20
	// maxSeqJump is the longest gap that is taken for bytes the capture missed.
	maxSeqJump = 16 << 20
)

// tcpSegment is a run of a TCP stream, of which data is the captured start.
type tcpSegment struct {
	data []byte
	seq  uint32
	size int
	fin  bool
}

func (s tcpSegment) end() uint32 { return s.seq + uint32(s.size) }

// tcpOrder is the state that puts one direction of a connection in order.
type tcpOrder struct {
	held      []tcpSegment // by sequence number
	heldBytes int
	heldSince time.Duration
	next      uint32 // the first byte not yet read
	highest   uint32 // the first byte not yet sent
	started   bool
	ended     bool
}

// startAt says where the connection's first message starts.
func (h *httpHalf) startAt(seq uint32) {
	h.next, h.highest, h.started, h.state = seq, seq, true, atStartLine
}

func (h *httpHalf) addSegment(s tcpSegment) {
	if int32(s.end()-h.highest) > 0 {
		h.highest = s.end()
	}
	if s.size == 0 && !s.fin {
		return
	}
	now := h.conversation.video.now
	if len(h.held) > 0 && (len(h.held) >= maxHeldSegments || now-h.heldSince > maxHoldTime) {
		h.readHeld(true)
	}
	if !h.canReach(s.seq) {
		h.hold(s, now)
		return
	}
	h.readSegment(s)
	h.readHeld(false)
}

// canReach reports whether nothing that has to be read lies before seq.
func (h *httpHalf) canReach(seq uint32) bool {
	gap := int64(int32(seq - h.next))
	return gap <= 0 || gap > maxSeqJump || h.state == lostPlace || h.inBody() && gap <= h.remaining
}

func (h *httpHalf) hold(s tcpSegment, now time.Duration) {
	if len(h.held) == 0 {
		h.heldSince = now
	}
	at, found := slices.BinarySearchFunc(h.held, s.seq, func(e tcpSegment, seq uint32) int { return int(int32(e.seq - seq)) })
	if found && h.held[at].size >= s.size && !s.fin {
		return // a retransmission
	}
	if h.heldBytes+len(s.data) <= maxHeldBytes && h.conversation.video.reserve(len(s.data)) {
		s.data = slices.Clone(s.data)
		h.heldBytes += len(s.data)
	} else {
		s.data = nil
		if at > 0 && h.held[at-1].end() == s.seq && h.held[at-1].size < maxSeqJump {
			h.held[at-1].size += s.size
			h.held[at-1].fin = s.fin
			return
		}
	}
	h.held = slices.Insert(h.held, at, s)
}

// readHeld reads the segments whose turn has come, or all if the gaps are given up.
func (h *httpHalf) readHeld(giveUp bool) {
	for len(h.held) > 0 && (giveUp || h.canReach(h.held[0].seq)) {
		s := h.held[0]
		h.held[0] = tcpSegment{}
		h.held = h.held[1:]
		if len(h.held) == 0 {
			h.held = nil
		}
		h.heldBytes -= len(s.data)
		h.conversation.video.buffered -= len(s.data)
		h.readSegment(s)
	}
}

// readSegment reads what is new in s, and passes over any gap before it.
func (h *httpHalf) readSegment(s tcpSegment) {
	gap := int(int32(s.seq - h.next))
	switch {
	case h.ended || gap < -s.size:
		return
	case gap > maxSeqJump:
		h.lose()
	case gap > 0:
		if c := h.conversation; h.isResponse && h.inBody() && c.download.stream != nil {
			c.video.lost += min(int64(gap), h.remaining)
		}
		h.skip(int64(gap))
	default:
		s.data, s.size, s.seq = s.data[min(-gap, len(s.data)):], s.size+gap, h.next
	}
	h.next = s.end()
	h.read(s.data, s.seq)
	h.skip(int64(s.size - len(s.data)))
	if s.fin {
		h.ended = true
		if h.state == inBodyToClose {
			h.endMessage()
		}
	}
}
