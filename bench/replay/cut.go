package replay

import (
	"bytes"
	"encoding/hex"
	"slices"

	"slwcache/capture"
	"slwcache/internal/ppspp"
)

const (
	maxCutOpenings = 4    // unanswered, in one talk
	maxStandIns    = 1024 // swarms whose id is cut
	maxOpeningSize = 1200
	// A cut swarm id is known by its first bytes.
	minIDBytes, maxIDBytes = 8, 16
	// filler ends a handshake's options, so one that is padded with it parses.
	filler = 0xff
)

// cutOpening is what the snap length left of a handshake that opens a channel.
type cutOpening struct {
	channel uint32
	swarmID []byte
	whole   bool // swarmID is
}

// readOpening parses a handshake, and returns how much of its swarm id was captured.
func readOpening(p *capture.Packet) (hello ppspp.Hello, idBytes int) {
	hello, _ = ppspp.ParseHello(p.Payload)
	if hello.Channel != 0 || !isCut(p) {
		return hello, len(hello.SwarmID)
	}
	missing := min(p.PayloadLength-len(p.Payload), maxOpeningSize)
	padded := slices.Concat(p.Payload, bytes.Repeat([]byte{filler}, missing))
	hello, _ = ppspp.ParseHello(padded)
	return hello, min(len(hello.SwarmID), len(p.Payload)-bytes.Index(padded, hello.SwarmID))
}

// standIns lets the engine open flows whose opening handshake is cut. It takes
// the options from the answer, and makes up a key for each swarm id that is cut.
type standIns struct {
	ids   map[string][]byte // by the real id's first bytes
	names map[string]string // by stand-in
}

// mend notes a cut opening. For the answer to one, it returns a whole opening to play first.
func (s *standIns) mend(t *talk, p *capture.Packet) *capture.Packet {
	if len(t.openings) == 0 && !isCut(p) {
		return nil
	}
	id, _ := ppspp.ChannelID(p.Payload)
	hello, err := ppspp.ParseHello(p.Payload)
	if id == 0 && err != nil {
		if hello, n := readOpening(p); n >= minIDBytes {
			opening := cutOpening{hello.Channel, bytes.Clone(hello.SwarmID[:n]), n == len(hello.SwarmID)}
			t.openings = append(t.openings[max(0, len(t.openings)+1-maxCutOpenings):], opening)
		}
		return nil
	}
	i := slices.IndexFunc(t.openings, func(o cutOpening) bool { return o.channel == id })
	if i < 0 || err != nil || hello.Channel == 0 {
		return nil
	}
	hello.Channel, hello.SwarmID, hello.Has = id, s.idOf(t.openings[i]), hello.Has|ppspp.OptSwarmID
	t.openings = slices.Delete(t.openings, i, i+1)
	payload := hello.Append(make([]byte, ppspp.ChannelIDSize))
	return &capture.Packet{Time: p.Time, PayloadLength: len(payload), Datagram: capture.Datagram{Src: p.Dst, Dst: p.Src, Payload: payload}}
}

// idOf returns a swarm id that the engine accepts, or nil.
func (s *standIns) idOf(o cutOpening) []byte {
	if o.whole {
		return o.swarmID
	}
	start := string(o.swarmID[:min(len(o.swarmID), maxIDBytes)])
	if id, known := s.ids[start]; known || len(s.ids) == maxStandIns {
		return id
	}
	source, err := ppspp.NewLive(ppspp.LiveConfig{Algorithm: start[0]})
	if err != nil {
		return nil
	}
	if s.ids == nil {
		s.ids, s.names = map[string][]byte{}, map[string]string{}
	}
	id := source.Params().SwarmID
	s.ids[start], s.names[id] = []byte(id), start
	return s.ids[start]
}

// name returns a swarm's real id, or its first bytes, in hexadecimal.
func (s *standIns) name(id string) string {
	if start, ok := s.names[id]; ok {
		id = start
	}
	return hex.EncodeToString([]byte(id))
}
