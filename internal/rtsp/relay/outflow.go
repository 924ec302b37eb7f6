package relay

import (
	"encoding/binary"
	"time"

	"slwcache/internal/cluster/peer"
	"slwcache/internal/rtsp/record"
)

// maxBatch is the size at which a message of packets ends. The longest packet fits after it.
const maxBatch = peer.MaxMessage / 4

// Outflow is a stream on which a peer has asked something, with the question's position on
// our clock. Its methods return no error: a failure ends the stream's context.
type Outflow struct {
	Question
	stream *peer.Stream
	now    func() time.Duration
}

// Accept reads the question of an incoming stream.
func Accept(stream *peer.Stream, now func() time.Duration) (*Outflow, error) {
	o := &Outflow{stream: stream, now: now}
	o.flush()
	kind, body, err := stream.Receive()
	switch {
	case err != nil:
	case kind != questionMessage:
		err = errMalformed
		stream.Fail(err)
	default:
		o.Question, err = peer.Decode[Question](stream, body)
	}
	return o, err
}

func (o *Outflow) flush() {
	_ = o.stream.Send(clockMessage, binary.BigEndian.AppendUint64(nil, uint64(o.now())))
}

// Reply sends the first reply or the last.
func (o *Outflow) Reply(r Reply) { _ = peer.SendValue(o.stream, replyMessage, r) }

// Gap says that the next segment does not follow the last seamlessly.
func (o *Outflow) Gap() { _ = o.stream.Buffer(gapMessage, nil) }

// Away says that our source is.
func (o *Outflow) Away() { _ = o.stream.Send(awayMessage, nil) }

// Begin comes before a segment's packets.
func (o *Outflow) Begin(s *record.Segment) {
	var body []byte
	for _, skew := range s.Media.Skews {
		body = binary.BigEndian.AppendUint64(body, uint64(skew))
	}
	_ = o.stream.Buffer(segmentMessage, body)
}

// Send sends the first of some packets, as far as a position. It returns their length, and their bytes of RTP.
func (o *Outflow) Send(packets record.Packets, until time.Duration) (length, bytes int) {
	for _, p := range packets.All() {
		if p.At() > until || length >= maxBatch {
			break
		}
		length, bytes = length+len(p), bytes+len(p.RTP())
	}
	if length > 0 {
		_ = o.stream.Buffer(packetsMessage, packets[:length])
		o.flush()
	}
	return length, bytes
}
