// Package relay is the messages by which one gateway's RTSP front feeds another's.
//
// Peers do not speak RTSP to each other, as it has no way to give each packet's
// position. A stream carries one question and its reply, then perhaps packets,
// then a last reply. The asker's end is an Inflow, and the server's an Outflow.
package relay

import (
	"time"

	"slwcache/internal/policy/timeshift"
)

const (
	clockMessage byte = iota // the server's time; it comes first, and then with each write
	questionMessage
	replyMessage
	segmentMessage // the skews of the packets that follow
	packetsMessage
	gapMessage  // the server's source was away
	awayMessage // it is away now
)

// Kind is what a question asks for.
type Kind uint8

// The kinds of question.
const (
	Origin Kind = iota // only whether it is the same
	Live
	Merge // live, but only from a session with the origin that is going to stay
	Past
)

// Question asks a peer for a channel.
type Question struct {
	Kind            Kind
	Origin, Channel timeshift.Key
	Path, Query     string
	Position        time.Duration // 0: the newest key frame
	Ahead           time.Duration // how much the asker already has, from Position on
	// Positions are times of arrival, so a node that was held up has other ones for the same
	// packets. Proof is the payload that the asker last had; for a merge, the server must have it too.
	Proof []byte
	Level bool // whether it must have it for a live feed too

	Fetch    bool     // whether to go to the origin for it, and if so:
	Login    []string // user and password, or empty
	Agent    string   // the viewer's User-Agent
	Playseek string
	Patience time.Duration // how long the origin may take to answer
}

// Reply answers a question, or says why no more packets follow.
type Reply struct {
	OK      bool // packets follow
	Hit     bool // the server had them before it was asked
	Hops    int
	Refused bool // the origin cannot play from the position
	Proved  bool // it has the payload, at a position later than the asker's by Skew
	Skew    time.Duration
	Node    string // whom to ask instead

	OtherOrigin bool
}
