package playout

import (
	"time"

	"slwcache/internal/media/mpegts"
	"slwcache/internal/tv/tape"
)

// still picks one picture out of a stream, with the tables and the clock.
type still struct {
	tables mpegts.Tables
	video  uint16 // its PID, once the picture has begun
	whole  bool
}

// Show is Seek for fast and backward play: it plays only the key frame, a pause after the last, and is then Shown.
func (p *Player) Show(key *tape.Segment, pause time.Duration) bool {
	if !p.Seek(key) {
		return false
	}
	p.still, p.pause = new(still), max(pause, Gap)
	return true
}

// HasPictures reports whether Show is of use, as far as can be told yet.
func (p *Player) HasPictures() bool {
	key := p.tape.Timeline().NewestKey()
	if key == nil {
		return false
	}
	var tables mpegts.Tables
	for packet := range mpegts.Each(key.Media.Head) {
		tables.Read(packet)
	}
	_, ok := tables.Video()
	return ok
}

// pick returns the packets up to the next picture, with null packets for those of other streams.
func (s *still) pick(packets []byte) []byte {
	for at, p := range mpegts.Packets(packets) {
		if _, begins := p.Video(); begins && s.video == 0 {
			s.video = p.PID()
		} else if s.whole = begins && p.PID() == s.video; s.whole {
			return packets[:at]
		}
		if !s.tables.Read(p) && p.PID() != s.video && len(p.Payload()) > 0 {
			mpegts.Blank(p[:], p.PID())
		}
	}
	return packets
}
