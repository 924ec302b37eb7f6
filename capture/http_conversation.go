package capture

import (
	"net/netip"
	"slices"
)

const (
	maxConversations = 1 << 13
	// maxPipeline is the most requests that may wait for their answers.
	maxPipeline = 16

	statusSwitching   = 101
	statusOK          = 200
	statusNoContent   = 204
	statusPartial     = 206
	statusNotModified = 304
)

// httpRequest is a request that waits for its answer.
type httpRequest struct {
	httpHead
	stream *VideoStream // nil unless its name is a segment's
	after  uint32       // how far the server had sent when the request was made
}

// httpConversation pairs the requests and responses of one connection.
type httpConversation struct {
	video               *videoCounter
	requests, responses httpHalf
	waiting             []httpRequest
	download            videoDownload
	viewer              netip.Addr
	client              int // which end of the flow
	proto               protocol
	unsure              bool // messages may have been missed, so their order pairs nothing
	local               bool // it does not cross the uplink
	tunnel              bool // what follows is no HTTP
}

// newConversation returns nil if there are too many.
func (v *videoCounter) newConversation(client int) *httpConversation {
	if v.conversations >= maxConversations {
		v.refused = true
		return nil
	}
	v.conversations++
	c := &httpConversation{video: v, client: client}
	c.requests.conversation, c.responses.conversation, c.responses.isResponse = c, c, true
	return c
}

func (c *httpConversation) half(from int) *httpHalf {
	if from == c.client {
		return &c.requests
	}
	return &c.responses
}

func (c *httpConversation) add(from int, p *Packet) {
	h := c.half(from)
	s := tcpSegment{data: p.Payload, seq: p.Seq, size: max(p.PayloadLength, len(p.Payload)), fin: p.FIN}
	if p.SYN {
		s.seq++
	}
	if !h.isResponse {
		c.viewer = p.Src.Addr()
		c.local = c.video.crosses != nil && !c.video.crosses(c.viewer, p.Dst.Addr())
	}
	if !h.started {
		c.join(h, s.seq, p.SYN)
	}
	if !p.RST {
		h.addSegment(s)
	}
}

// join starts to follow a direction at the first of its packets that is seen.
func (c *httpConversation) join(h *httpHalf, seq uint32, atStart bool) {
	h.startAt(seq)
	if !atStart {
		h.state, c.unsure = lostPlace, true
	}
	if h.isResponse {
		for i := range c.waiting {
			c.waiting[i].after = seq
		}
	}
}

func (c *httpConversation) finished() bool { return c.tunnel || c.requests.ended && c.responses.ended }

func (c *httpConversation) close() {
	for _, h := range [...]*httpHalf{&c.requests, &c.responses} {
		h.readHeld(true)
		h.dropLine()
	}
	c.video.conversations--
}

// name keeps the most telling of what the connection has carried.
func (c *httpConversation) name(proto protocol) {
	if c.proto == protoOther || proto != protoHTTP {
		c.proto = proto
	}
}

// headRead takes a whole head, and reports whether a body may follow.
func (c *httpConversation) headRead(h *httpHalf) bool {
	if !h.isResponse {
		r := c.request(&h.head)
		if len(c.waiting) == maxPipeline {
			c.waiting, c.unsure = c.waiting[:0], true
		}
		c.waiting = append(c.waiting, r)
		return true
	}
	status := h.head.status
	if status < statusOK {
		c.tunnel = status == statusSwitching
		// The final response pairs as this interim one would.
		if len(c.waiting) > 0 && c.waiting[0].after == h.messageSeq {
			c.unsure = false
		}
		return false
	}
	r, paired := c.answered(h.messageSeq)
	if r.isConnect && status == statusOK {
		c.tunnel, c.proto = true, protoTLS // What proxies tunnel is nearly always TLS.
		return false
	}
	if paired {
		c.response(&r, &h.head)
	} else {
		c.name(c.video.protocolOf(h.head.kind, c.viewer, ""))
	}
	return !r.isHead && status != statusNoContent && status != statusNotModified
}

// headCut takes a head whose end is missing. Such a request stays unconfirmed:
// it may have asked for a range.
func (c *httpConversation) headCut(h *httpHalf) {
	if h.isResponse {
		c.answered(h.messageSeq)
		c.name(c.video.protocolOf(h.head.kind, c.viewer, ""))
	} else {
		c.request(&h.head)
	}
}

func (c *httpConversation) request(head *httpHead) httpRequest {
	r := httpRequest{httpHead: *head, after: c.responses.highest}
	proto := c.video.protocolOf(r.kind, c.viewer, r.host)
	switch {
	case proto == protoHTTP || !r.isGet:
	case r.kind.isPlaylist():
		c.video.playlist(c.viewer, r.host, proto)
	default:
		r.stream = c.video.stream(head, proto)
		r.stream.Unconfirmed++
	}
	c.name(proto)
	return r
}

// answered removes and returns the request whose answer starts at seq.
func (c *httpConversation) answered(seq uint32) (httpRequest, bool) {
	if len(c.waiting) == 0 {
		// The server has read what the capture still waits for.
		c.requests.readHeld(true)
		if len(c.waiting) == 0 {
			c.requests.lose()
		}
	}
	if c.unsure {
		// Only a request made just before the answer began is surely its own.
		c.waiting = slices.DeleteFunc(c.waiting, func(r httpRequest) bool { return int32(r.after-seq) < 0 })
		c.unsure = len(c.waiting) == 0 || c.waiting[0].after != seq
	}
	if c.unsure || len(c.waiting) == 0 {
		return httpRequest{}, false
	}
	r := c.waiting[0]
	c.waiting = slices.Delete(c.waiting, 0, 1)
	return r, true
}

func (c *httpConversation) response(r *httpRequest, head *httpHead) {
	if r.stream != nil {
		r.stream.Unconfirmed--
	}
	if !r.isGet || head.status != statusOK && head.status != statusPartial || head.kind == notMedia || r.kind.isPlaylist() {
		return
	}
	if r.stream == nil || head.kind.isPlaylist() {
		proto := c.video.protocolOf(head.kind, c.viewer, r.host)
		c.name(proto)
		if proto == protoHTTP {
			return
		}
		if head.kind.isPlaylist() {
			c.video.playlist(c.viewer, r.host, proto)
			return
		}
		r.stream = c.video.stream(&r.httpHead, proto)
	}
	if c.local {
		c.video.notCrossing++
		return
	}
	c.download = c.video.start(r, head)
}
