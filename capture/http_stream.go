package capture

import (
	"bytes"
	"math"
	"slices"
	"strconv"
	"time"
)

// maxHTTPLine is the longest line of a head that is kept across segments.
const maxHTTPLine = 8 << 10

type httpState uint8

const (
	lostPlace httpState = iota // until a segment starts with a message
	atStartLine
	inHeaders
	atChunkSize
	atChunkEnd
	inTrailers
	inSizedBody
	inChunk
	inBodyToClose
)

// httpHalf splits one direction of an HTTP/1 connection into messages. It reads
// their heads line by line, and only counts their bodies.
type httpHalf struct {
	tcpOrder
	conversation *httpConversation
	line         []byte // the start of a line that the next segment goes on with
	head         httpHead
	remaining    int64  // of the body or chunk
	messageSeq   uint32 // where the message starts
	state        httpState
	isResponse   bool
}

func (h *httpHalf) inBody() bool { return h.state >= inSizedBody }

func (h *httpHalf) startsMessage(b []byte) bool {
	if h.isResponse {
		return startsHTTPResponse(b)
	}
	return startsHTTPRequest(b)
}

// read takes the next bytes of the stream, which start at seq.
func (h *httpHalf) read(b []byte, seq uint32) {
	if h.state == lostPlace && h.startsMessage(b) {
		h.state = atStartLine
	}
	for len(b) > 0 && h.state != lostPlace {
		if h.state == atStartLine && len(h.line) == 0 {
			h.messageSeq = seq
		}
		var n int
		if h.inBody() {
			n = int(min(int64(len(b)), h.remaining))
			h.passBody(int64(n))
		} else {
			n = h.readLine(b)
		}
		b, seq = b[n:], seq+uint32(n)
	}
}

// skip passes over n bytes that the capture lacks.
func (h *httpHalf) skip(n int64) {
	if n > 0 && h.inBody() {
		part := min(n, h.remaining)
		h.passBody(part)
		n -= part
	}
	if n > 0 {
		h.lose()
	}
}

func (h *httpHalf) passBody(n int64) {
	if h.isResponse {
		h.conversation.download.advance(n)
	}
	h.remaining -= n
	switch {
	case h.remaining > 0:
	case h.state == inChunk:
		h.state = atChunkEnd
	default:
		h.endMessage()
	}
}

func (h *httpHalf) endMessage() {
	h.state = atStartLine
	if h.isResponse {
		h.conversation.video.finish(&h.conversation.download)
	}
}

// lose gives up the message, but keeps what the start of its head tells.
func (h *httpHalf) lose() {
	if h.state == atStartLine && h.startsMessage(h.line) {
		h.takeLine(h.line)
	}
	if h.state == inHeaders {
		h.conversation.headCut(h)
	}
	if h.isResponse {
		h.conversation.download = videoDownload{}
	}
	h.dropLine()
	h.state, h.conversation.unsure = lostPlace, true
}

func (h *httpHalf) dropLine() {
	h.conversation.video.buffered -= len(h.line)
	h.line = nil
}

// readLine reads up to the end of a line, and returns the number of bytes.
func (h *httpHalf) readLine(b []byte) int {
	end := bytes.IndexByte(b, '\n') + 1
	if end > 0 {
		b = b[:end]
	}
	line := b
	if end == 0 || len(h.line) > 0 {
		if len(h.line)+len(b) > maxHTTPLine || !h.conversation.video.reserve(len(b)) {
			h.lose()
			return len(b)
		}
		h.line = append(h.line, b...)
		if end == 0 {
			return len(b)
		}
		line = h.line
		h.dropLine()
	}
	if !h.takeLine(bytes.TrimSuffix(line[:len(line)-1], []byte("\r"))) {
		h.lose()
	}
	return len(b)
}

// takeLine reports whether the line may stand where it does.
func (h *httpHalf) takeLine(line []byte) bool {
	switch {
	case h.state == atChunkSize:
		return h.startChunk(line)
	case h.state == atChunkEnd:
		h.state = atChunkSize
		return len(line) == 0
	case h.state == inTrailers && len(line) == 0:
		h.endMessage()
	case h.state == inHeaders && len(line) == 0:
		h.startBody()
	case h.state == inHeaders:
		return h.head.readField(line)
	case h.state == atStartLine && len(line) > 0:
		if !h.startsMessage(line) {
			return false
		}
		h.head.readStartLine(line)
		h.state = inHeaders
	}
	return true
}

func (h *httpHalf) startChunk(line []byte) bool {
	digits, _, _ := bytes.Cut(line, []byte(";"))
	size, err := strconv.ParseUint(string(bytes.TrimSpace(digits)), 16, 40)
	if err != nil {
		return false
	}
	h.state, h.remaining = inChunk, int64(size)
	if size == 0 {
		h.state = inTrailers
	}
	return true
}

// startBody follows RFC 9112, section 6.3.
func (h *httpHalf) startBody() {
	switch hasBody := h.conversation.headRead(h); {
	case hasBody && h.head.chunked:
		h.state = atChunkSize
	case hasBody && h.head.length > 0:
		h.state, h.remaining = inSizedBody, h.head.length
	case hasBody && h.head.length < 0 && h.isResponse:
		h.state, h.remaining = inBodyToClose, math.MaxInt64
	default:
		h.endMessage()
	}
}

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
