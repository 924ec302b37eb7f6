package relay

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"time"

	"slwcache/internal/cluster/peer"
	"slwcache/internal/rtsp/record"
)

// maxDrift is how fast two clocks may part: by one part in so many.
const maxDrift = 1000

var (
	// ErrAway says that the peer has lost its source.
	ErrAway      = errors.New("the peer has lost the origin")
	errMalformed = errors.New("malformed message")
)

// Inflow is a stream on which a peer has been asked something, with its latest reply.
type Inflow struct {
	Reply
	stream *peer.Stream
	now    func() time.Duration
	offset time.Duration // from the peer's clock to ours
	timed  time.Duration // when that was last measured, or 0
}

// Ask puts a question, whose position is on our clock. It waits for as long as
// the peer lives. The caller closes the inflow if it is OK.
func Ask(ctx context.Context, node *peer.Node, name string, now func() time.Duration, q Question) (*Inflow, error) {
	stream, err := node.Open(ctx, name)
	if err != nil {
		return nil, err
	}
	in := &Inflow{stream: stream, now: now}
	err = in.exchange(q)
	if err != nil || !in.OK {
		in.Close()
	}
	if err != nil {
		return nil, err
	}
	return in, nil
}

// Peer is the name of the node that was asked.
func (in *Inflow) Peer() string { return in.stream.Peer() }

// Close ends the stream.
func (in *Inflow) Close() { in.stream.Close() }

func (in *Inflow) exchange(q Question) error {
	if _, _, err := in.next(); err != nil {
		return err
	}
	if q.Position != 0 {
		q.Position -= in.offset
	}
	if err := peer.SendValue(in.stream, questionMessage, q); err != nil {
		return err
	}
	kind, _, err := in.next()
	if err == nil && kind != replyMessage {
		return in.fail(errMalformed)
	}
	return err
}

func (in *Inflow) fail(err error) error {
	in.stream.Fail(err)
	return errors.Join(peer.ErrFailed, err)
}

// next reads a message, and takes in the peer's clock and replies.
func (in *Inflow) next() (kind byte, body []byte, err error) {
	kind, body, err = in.stream.Receive()
	switch {
	case err != nil:
	case kind == clockMessage && len(body) == 8:
		now := in.now()
		offset := now - time.Duration(binary.BigEndian.Uint64(body))
		if in.timed != 0 { // the quickest message tells the most
			offset = min(offset, in.offset+(now-in.timed)/maxDrift)
		}
		in.offset, in.timed = offset, now
	case kind == clockMessage, in.timed == 0:
		err = in.fail(errMalformed)
	case kind == replyMessage:
		in.Reply, err = peer.Decode[Reply](in.stream, body)
	}
	return kind, body, err
}

// Record takes packets until the peer's last reply, or its failure. While the peer's source is
// away it asks now and then whether to leave, and if so returns ErrAway. The caller ends the recording.
func (in *Inflow) Record(rec *record.Recorder, leave func() bool) error {
	rec.Reset(true)
	if in.Proved {
		rec.Expect(in.Skew)
	}
	var skews []time.Duration
	for {
		switch kind, body, err := in.next(); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil, kind == replyMessage:
			return err
		case kind == gapMessage:
			rec.Gap()
		case kind == awayMessage && leave():
			return ErrAway
		case kind == segmentMessage:
			skews = skews[:0]
			for skew := range slices.Chunk(body[:len(body)&^7], 8) {
				skews = append(skews, time.Duration(binary.BigEndian.Uint64(skew)))
			}
		case kind == packetsMessage:
			if err := rec.Relay(bytes.Clone(body), skews, in.offset); err != nil {
				return in.fail(err)
			}
		}
	}
}
