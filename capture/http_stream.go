package capture

import (
	"bytes"
	"math"
	"strconv"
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
