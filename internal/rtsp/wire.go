package rtsp

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"time"

	"github.com/pion/rtp"

	"slwcache/internal/policy/timeshift"
)

// Neighbours do not speak RTSP to each other, as it has no way to tell a quiet
// origin from a dead node, or to give each packet's position. One connection
// carries one question and its reply, then perhaps packets, then a last reply.
// Each message is its kind, a length of four bytes, and a body.
const (
	clockMessage    byte = iota // the server's time; it comes first, and then at each beatStep
	questionMessage             // JSON
	replyMessage                // JSON
	packetMessage
	gapMessage // the origin was away
)

const (
	messageHead = 5
	packetHead  = 27
)

var errBadMessage = errors.New("malformed message from a neighbour")

type questionKind string

const (
	askLive   questionKind = "live"
	askMerge  questionKind = "merge" // live, but only from a session with the origin that is going to stay
	askPast   questionKind = "past"
	askOrigin questionKind = "origin" // only whether it is the same
)

// question has its positions on the server's clock.
type question struct {
	Kind            questionKind
	Origin, Channel timeshift.Key
	Path, Query     string
	Login           [][]byte      // user and password, or empty
	Position        time.Duration // 0: the newest key frame
	Ahead           time.Duration // how much the asker already has, from Position on
	Proof           []byte        // the payload that the asker last had; for a merge, the server must have it too
	Level           bool          // whether it must have it for a live feed too
	Playseek        string
	Fetch           bool // whether to go to the origin for it
}

type reply struct {
	OK      bool // packets follow
	Hit     bool // the server had them before it was asked
	Hops    int
	Refused bool // the origin cannot play from the position
	Proved  bool // it has the payload, at a position later than the asker's by Skew
	Skew    time.Duration
	Node    string // whom to ask instead

	OtherOrigin bool
}

func appendHead(out []byte, kind byte, length int) []byte {
	return binary.BigEndian.AppendUint32(append(out, kind), uint32(length))
}

func appendMessage(out []byte, kind byte, body []byte) []byte {
	return append(appendHead(out, kind, len(body)), body...)
}

func appendPacket(out []byte, pkt *packet, skew time.Duration) []byte {
	out = appendHead(out, packetMessage, packetHead+len(pkt.raw))
	for _, n := range []int64{int64(pkt.at), pkt.ticks, int64(skew)} {
		out = binary.BigEndian.AppendUint64(out, uint64(n))
	}
	return append(append(binary.BigEndian.AppendUint16(out, pkt.lost), pkt.track), pkt.raw...)
}

func readMessage(r *bufio.Reader) (kind byte, body []byte, err error) {
	var head [messageHead]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return 0, nil, err
	}
	length := binary.BigEndian.Uint32(head[1:])
	if length > maxMessage {
		return 0, nil, errBadMessage
	}
	body = make([]byte, length)
	_, err = io.ReadFull(r, body)
	return head[0], body, err
}

// parsePacket returns a packet at the server's position. Its timestamp and
// number are made anew, since the server may have joined several sessions' own.
func parsePacket(body []byte, clocks []int64, sequences []uint16) (arrival, error) {
	a := arrival{Packet: &rtp.Packet{}}
	if len(body) < packetHead || int(body[packetHead-1]) >= len(clocks) || a.Unmarshal(body[packetHead:]) != nil {
		return a, errBadMessage
	}
	number := func(i int) int64 { return int64(binary.BigEndian.Uint64(body[8*i:])) }
	a.track, a.at = int(body[packetHead-1]), time.Duration(number(0))
	a.sent = timeOf(fromTicks(number(1), clocks[a.track]) + time.Duration(number(2)))
	sequences[a.track] += 1 + binary.BigEndian.Uint16(body[24:])
	a.stamp, a.sequence = uint32(number(1)), sequences[a.track]
	return a, nil
}
