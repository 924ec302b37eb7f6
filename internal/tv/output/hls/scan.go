package hls

import (
	"cmp"
	"io"
	"iter"
	"time"

	"slwcache/internal/media/mpegts"
	"slwcache/internal/tv/tape"
)

// A group is read only if it is too long or ends badly. All others are cut by what the tape knows.

// maxStep is the longest between two PCRs that is not a leap.
const maxStep = 5 * time.Second

// place is where a segment begins or ends within a group.
type place struct {
	offset  int64
	elapsed time.Duration // since the key frame
	head    []byte
}

// scan is what is known at a packet. Its clock is the first that it has seen, leaps aside.
type scan struct {
	place
	psi   mpegts.Tables
	video bool // the packet is the picture's
	leapt bool // at the packet
	pcr   time.Duration
	pid   uint16 // of that
}

func (s *scan) read(p *mpegts.Packet) {
	video, known := s.psi.Video()
	s.video, s.leapt = known && p.PID() == video.PID && len(p.Payload()) > 0, false
	pcr, ok := p.PCR()
	if !ok || s.pid != 0 && s.pid != p.PID() {
		return
	}
	if step := mpegts.Elapsed(s.pcr, pcr); s.pid != 0 {
		if s.leapt = step > maxStep; !s.leapt {
			s.elapsed += step
		}
	}
	s.pcr, s.pid = pcr, p.PID()
}

func (g *group) start() place {
	return place{offset: g.parts[0].Media.Offset, head: g.parts[0].Media.Head}
}

// packets yields those of a head and of the group from there on.
func (g *group) packets(t *tape.Tape, from place) iter.Seq2[*scan, *mpegts.Packet] {
	return func(yield func(*scan, *mpegts.Packet) bool) {
		c := openContent(t, from.head, g.parts, from.offset, g.to)
		if c == nil {
			return
		}
		defer c.close()
		s := &scan{place: place{offset: from.offset - int64(len(from.head)), elapsed: from.elapsed}}
		for buffer := make([]byte, 256*mpegts.PacketSize); ; {
			n, err := io.ReadFull(c, buffer)
			for _, p := range mpegts.Packets(buffer[:n]) {
				if s.read(p); !yield(s, p) {
					return
				}
				s.psi.Read(p)
				s.offset, n = s.offset+mpegts.PacketSize, n-mpegts.PacketSize
			}
			if err != nil || n > 0 {
				return
			}
		}
	}
}

// split returns where to end a segment so that it has the target duration, if the group goes on for
// longer than a segment may. That is before a picture, unless none begins in time.
func (g *group) split(t *tape.Tape, from place, target time.Duration) (at place, ok bool) {
	for s, p := range g.packets(t, from) {
		length := s.elapsed - from.elapsed
		if s.offset > from.offset && (s.video && p.StartsUnit() && length >= target/2 && length <= target || length > target && !ok) {
			at, ok = place{s.offset, from.elapsed + min(length, target), s.psi.Packets()}, true
		}
		if ok && length > target+rounding {
			return at, true
		}
	}
	return at, false
}

// trim ends a broken group before a leap of its clock, and before a picture that may be cut short.
// A browser stops for good at either.
func (g *group) trim(t *tape.Tape) {
	var end, picture place
	var short, unfinished bool
	for s, p := range g.packets(t, g.start()) {
		if s.leapt {
			end, short = s.place, true
			break
		}
		if s.video && p.StartsUnit() {
			picture = s.place
		}
		if s.video && !p.Scrambled() {
			unfinished = !p.Stuffed()
		}
	}
	if unfinished && picture.offset > 0 {
		end, short = picture, true
	}
	if short {
		g.to, g.duration = end.offset, cmp.Or(end.elapsed, g.duration)
	}
}
