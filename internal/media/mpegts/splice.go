package mpegts

import (
	"bytes"
	"encoding/binary"
	"iter"
	"time"
)

const (
	maxSplicedStreams = 256 // further ones keep their own counters
	clockRate         = 90_000
	clockBits         = 33
	// maxSlip is the most that one stream may put the others off at a splice. One that asks for more has a clock of its own.
	maxSlip = 2 * clockRate
	// maxStep is the longest from one timestamp of a stream to the next that tells how long a unit lasts.
	maxStep = clockRate / 2
)

// ticks is a time on the 90 kHz clock, which wraps.
type ticks int64

// since is the shorter way round.
func (t ticks) since(earlier ticks) ticks {
	return (t - earlier) << (64 - clockBits) >> (64 - clockBits)
}

// Splicer joins stretches of a transport stream, so that one viewer sees its PCR, PTS, DTS and
// continuity counters go on without a leap. Until the first Splice it changes no byte.
type Splicer struct {
	streams   map[uint16]*splicedStream
	shift     ticks
	pause     ticks // between two stretches
	aligning  bool  // the new stretch has yet to tell its time
	timed     bool
	scrambled bool
}

// splicedStream is what the viewer last had on a PID.
type splicedStream struct {
	counter, skip    byte // skip is added to the source's counter
	cut              bool // nothing has come since the splice
	hasPCR, hasPTS   bool
	pcr, dts, pts    ticks // pts is the highest
	step             ticks
	elementary, open bool
	left             int // of an open PES packet; below 0 if it states no length
}

// Splice says that the next packets do not follow on, and are to be shown a pause after the last.
// It looks at some of them. A stream whose timestamps cannot be read stays as it is.
func (s *Splicer) Splice(next iter.Seq[*Packet], pause time.Duration) {
	if !s.timed || s.scrambled {
		return
	}
	for _, st := range s.streams {
		st.cut, st.open = true, false
	}
	s.pause = ticks(pause * clockRate / time.Second)
	s.align(next)
}

// align finds the least shift by which no clock of any stream steps back.
func (s *Splicer) align(next iter.Seq[*Packet]) {
	var shifts []ticks
	seen := map[[2]uint16]bool{}
	first := func(p *Packet, kind uint16) bool {
		key := [2]uint16{p.PID(), kind}
		defer func() { seen[key] = true }()
		return !seen[key]
	}
	for p := range next {
		st := s.streams[p.PID()]
		if st == nil {
			continue
		}
		if pcr, ok := p.pcrBase(); ok && st.hasPCR && first(p, 0) {
			shifts = append([]ticks{st.pcr + s.pause - pcr}, shifts...)
		}
		if pts, dts := p.stamps(); pts != nil && st.hasPTS && first(p, 1) {
			shifts = append(shifts, st.dts+st.step-readStamp(dts), st.pts+st.step-readStamp(pts))
		}
	}
	if s.aligning = len(shifts) == 0; s.aligning {
		return
	}
	s.shift = shifts[0]
	for _, shift := range shifts {
		if shift.since(s.shift) > 0 && shift.since(shifts[0]) <= maxSlip {
			s.shift = shift
		}
	}
	s.shift = s.shift.since(0)
}

// Edit rewrites the packets that the viewer is sent next.
func (s *Splicer) Edit(data []byte) {
	for _, p := range Packets(data) {
		if !p.Null() {
			s.edit(p)
		}
	}
}

func (s *Splicer) edit(p *Packet) {
	st, payload := s.stream(p.PID()), p.Payload()
	if st.cut && st.elementary && len(payload) > 0 && !p.StartsUnit() {
		Blank(p[:], p.PID()) // the end of a unit whose start the viewer lacks
		return
	}
	if st.cut {
		st.skip = st.counter + p[3]>>4&1 - p[3] // only a payload counts
		st.cut = len(payload) == 0
	}
	st.counter = (p[3] + st.skip) & 0xf
	p[3] = p[3]&0xf0 | st.counter
	s.scrambled = s.scrambled || p.Scrambled()
	if s.aligning {
		s.align(func(yield func(*Packet) bool) { yield(p) })
	}
	if pcr, ok := p.pcrBase(); ok {
		st.pcr, st.hasPCR, s.timed = (pcr + s.shift).since(0), true, true
		binary.BigEndian.PutUint32(p[6:], uint32(st.pcr>>1))
		p[10] = p[10]&0x7f | byte(st.pcr<<7)
	}
	if pts, dts := p.stamps(); pts != nil {
		shown, decoded := readStamp(pts)+s.shift, readStamp(dts)+s.shift
		writeStamp(pts, shown)
		writeStamp(dts, decoded)
		st.note(shown, decoded)
		s.timed = true
	}
	st.follow(p)
}

func (s *Splicer) stream(pid uint16) *splicedStream {
	st := s.streams[pid]
	if st == nil {
		if st = new(splicedStream); s.streams == nil {
			s.streams = map[uint16]*splicedStream{}
		}
		if len(s.streams) < maxSplicedStreams {
			s.streams[pid] = st
		}
	}
	return st
}

func (st *splicedStream) note(pts, dts ticks) {
	step := dts.since(st.dts)
	follows := st.hasPTS && step >= 0 && step <= maxStep
	if follows && step > 0 {
		st.step = step
	}
	if !follows || pts.since(st.pts) > 0 {
		st.pts = pts
	}
	st.dts, st.hasPTS, st.step = dts, true, max(st.step, 1)
}

// follow notes how much of a PES packet is still to come.
func (st *splicedStream) follow(p *Packet) {
	const lengthEnds = 6
	payload := p.Payload()
	if p.StartsUnit() {
		if st.elementary = p.startsPES(); st.elementary {
			st.left = -1
			if length := int(binary.BigEndian.Uint16(payload[4:])); length > 0 {
				st.left = lengthEnds + length
			}
		}
		st.open = st.elementary
	}
	if st.left > 0 {
		st.left = max(st.left-len(payload), 0)
		st.open = st.open && st.left > 0
	}
}

// Finish is for the data that follows a stretch, so that this ends in the middle of no picture or sound.
// It appends, edited, the packets that go on with one that the viewer has a part of.
func (s *Splicer) Finish(rest, data []byte) []byte {
	for _, p := range Packets(data) {
		if st := s.streams[p.PID()]; st != nil {
			if st.open = st.open && !p.StartsUnit(); st.open {
				rest = append(rest, p[:]...)
				s.Edit(rest[len(rest)-PacketSize:])
			}
		}
	}
	return rest
}

// Unfinished reports whether Finish has more to find.
func (s *Splicer) Unfinished() bool {
	for _, st := range s.streams {
		if st.open && s.timed && !s.scrambled {
			return true
		}
	}
	return false
}

func (p *Packet) pcrBase() (ticks, bool) {
	if !p.hasAdaptation() || p[4] < 7 || p[5]&0x10 == 0 {
		return 0, false
	}
	return ticks(binary.BigEndian.Uint32(p[6:]))<<1 | ticks(p[10]>>7), true
}

func (p *Packet) startsPES() bool {
	pes := p.Payload()
	return p.StartsUnit() && !p.Scrambled() && len(pes) >= 9 && bytes.HasPrefix(pes, []byte{0, 0, 1})
}

// stamps returns the fields of a PES packet's PTS and DTS, or nil. Without a DTS they are the same.
func (p *Packet) stamps() (pts, dts []byte) {
	const padding, private2, ptsAt, dtsAt, end = 0xbe, 0xbf, 9, 14, 19
	if !p.startsPES() {
		return nil, nil
	}
	switch pes := p.Payload(); {
	case pes[3] == padding, pes[3] == private2, pes[6]&0xc0 != 0x80, pes[7]&0x80 == 0, len(pes) < dtsAt:
		return nil, nil
	case pes[7]&0x40 != 0 && len(pes) >= end:
		return pes[ptsAt:dtsAt], pes[dtsAt:end]
	default:
		return pes[ptsAt:dtsAt], pes[ptsAt:dtsAt]
	}
}

func readStamp(f []byte) ticks {
	return ticks(f[0]>>1&7)<<30 | ticks(binary.BigEndian.Uint16(f[1:])>>1)<<15 | ticks(binary.BigEndian.Uint16(f[3:])>>1)
}

// writeStamp leaves the marker bits as they are.
func writeStamp(f []byte, t ticks) {
	f[0] = f[0]&0xf1 | byte(t>>29)&0x0e
	f[1], f[2] = byte(t>>22), f[2]&1|byte(t>>14)&0xfe
	f[3], f[4] = byte(t>>7), f[4]&1|byte(t<<1)
}

// Each yields the packets of some payloads.
func Each(payloads ...[]byte) iter.Seq[*Packet] {
	return func(yield func(*Packet) bool) {
		for _, data := range payloads {
			for _, p := range Packets(data) {
				if !yield(p) {
					return
				}
			}
		}
	}
}
