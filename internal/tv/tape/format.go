package tape

import (
	"bytes"
	"slices"
	"time"

	"slwcache/internal/media/audio"
	"slwcache/internal/media/keyframe"
	"slwcache/internal/media/mpegts"
)

// Format is what a stream's bytes are.
type Format uint8

// The formats.
const (
	Unknown Format = iota // too few bytes have come
	MPEGTS
	Audio  // MP3 or AAC
	Opaque // it can be played only from its beginning
)

// Joinable reports whether a viewer can begin in the middle.
func (f Format) Joinable() bool { return f == MPEGTS || f == Audio }

// SniffBytes is the most that Sniff needs.
const SniffBytes = 8 << 10

// HasHeader reports whether a stream opens as a container whose header comes only once: FLV, Ogg, Matroska, RIFF, FLAC or MP4.
func HasHeader(opening []byte) bool {
	begins := func(magic string) bool { return bytes.HasPrefix(opening, []byte(magic)) }
	return slices.ContainsFunc([]string{"FLV\x01", "OggS", "\x1a\x45\xdf\xa3", "RIFF", "fLaC"}, begins) || len(opening) >= 8 && string(opening[4:8]) == "ftyp"
}

// Sniff tells a stream's format from its first bytes.
func Sniff(opening []byte) Format {
	opening = opening[:min(len(opening), SniffBytes)]
	switch {
	case HasHeader(opening):
		return Opaque
	case mpegts.Sync(opening, 5) >= 0:
		return MPEGTS
	case audio.Sync(opening, 4) >= 0:
		return Audio
	case len(opening) == SniffBytes:
		return Opaque
	}
	return Unknown
}

// Opening is how a stream began.
type Opening uint8

// The openings.
const (
	Clean  Opening = iota // as a file does
	MidGOP                // with a picture that cannot be decoded
	Torn                  // in the middle of a picture or another PES packet
)

// mark is what a packet or a frame says about where to cut.
type mark uint8

const (
	garbage  mark = 1 << iota
	picture       // one begins here
	keyFrame      // decoding can begin at the last picture
	noKey         // it cannot
)

// scanner reads one format.
type scanner interface {
	// next returns the size of the packet, frame or garbage that data begins with, or 0 if it needs more.
	next(data []byte) (int, mark)
	// tables returns what a viewer who begins here needs first.
	tables() []byte
	// keyless reports whether play may begin anywhere, as far as can be told.
	keyless() bool
	// resync says that the next byte may be in the middle of anything.
	resync()
}

// reading is what a scanner has learnt.
type reading struct {
	clock   time.Duration // how much has been played, leaps aside
	leapt   bool          // since the last cut
	opening Opening

	discontinuities uint64
}

// maxClockStep is the longest between two PCRs that is not a leap.
const maxClockStep = 5 * time.Second

type transportStream struct {
	*reading
	psi       mpegts.Tables
	picture   keyframe.Picture
	video     mpegts.Stream // its PID is 0 while none is known
	inStep    bool
	deciding  bool
	scrambled bool
	begun     bool // a packet of an elementary stream has come
	pictured  bool // and a picture
	keyed     bool // and a key frame
	clockPID  uint16
	pcr       time.Duration
	unclocked int           // PCRs on other PIDs since the last on that
	counters  [1 << 13]byte // each PID's last continuity counter, with the bit above it set
}

func (t *transportStream) next(data []byte) (int, mark) {
	const proof = 3
	if len(data) < mpegts.PacketSize {
		return 0, 0
	}
	if t.inStep = t.inStep && mpegts.Sync(data[:1], 1) == 0; !t.inStep {
		switch at := mpegts.Sync(data, proof); {
		case at < 0:
			return max(len(data)-(proof-1)*mpegts.PacketSize, 0), garbage
		case at > 0:
			return at, garbage
		}
		t.inStep = true
	}
	return mpegts.PacketSize, t.read((*mpegts.Packet)(data))
}

func (t *transportStream) read(p *mpegts.Packet) (m mark) {
	t.readClock(p)
	t.readCounter(p)
	pid := p.PID()
	if t.psi.Read(p) {
		if video, ok := t.psi.Video(); ok || t.video.Type != 0 {
			t.video = video
		}
		return 0
	}
	if !t.begun && pid >= mpegts.FirstStreamPID && !p.Null() && len(p.Payload()) > 0 {
		if t.begun = true; !p.StartsUnit() {
			t.opening = Torn
		}
	}
	if t.video.PID == 0 {
		if _, ok := p.Video(); ok { // its coding is unknown, or its PMT is yet to come
			t.video.PID = pid
		}
	}
	if pid != t.video.PID {
		return 0
	}
	if p.StartsUnit() {
		m, t.deciding, t.scrambled = picture, true, p.Scrambled()
	}
	if !t.deciding {
		return 0
	}
	switch t.picture.Read(p, t.video.Type) {
	case keyframe.Undecided:
		return m
	case keyframe.Key:
		m, t.keyed = m|keyFrame, true
	case keyframe.Other:
		if m |= noKey; !t.pictured && !t.scrambled && t.video.Type != 0 {
			t.opening = max(t.opening, MidGOP)
		}
	}
	t.deciding, t.pictured = false, true
	return m
}

// readCounter allows a packet to be repeated, and a leap that is announced.
func (t *transportStream) readCounter(p *mpegts.Packet) {
	const hasPayload, hasField, announced = 0x10, 0x20, 0x80
	if p[3]&hasPayload == 0 || p.Null() {
		return
	}
	last, counter := t.counters[p.PID()], p[3]&0x1f
	t.counters[p.PID()] = counter
	if last != 0 && (counter-last)&0xf > 1 && (p[3]&hasField == 0 || p[4] == 0 || p[5]&announced == 0) {
		t.discontinuities++
	}
}

// readClock keeps to one programme's, until that falls silent.
func (t *transportStream) readClock(p *mpegts.Packet) {
	const maxUnclocked = 256
	pcr, ok := p.PCR()
	switch step := (pcr - t.pcr + mpegts.PCRPeriod) % mpegts.PCRPeriod; {
	case !ok:
		return
	case t.clockPID == 0:
	case t.clockPID != p.PID():
		if t.unclocked++; t.unclocked < maxUnclocked {
			return
		}
	case step > maxClockStep:
		t.leapt = true
	default:
		t.clock += step
	}
	t.clockPID, t.pcr, t.unclocked = p.PID(), pcr, 0
}

func (t *transportStream) tables() []byte { return t.psi.Packets() }

func (t *transportStream) keyless() bool { return t.video.PID == 0 || t.scrambled && !t.keyed }

func (t *transportStream) resync() {
	t.inStep, t.deciding = false, false
	clear(t.counters[:])
}

type audioStream struct {
	*reading
	inStep bool
}

func (a *audioStream) next(data []byte) (int, mark) {
	const proof = 3
	if len(data) < audio.HeaderBytes {
		return 0, 0
	}
	size, duration := audio.Frame(data)
	if a.inStep = a.inStep && size > 0; !a.inStep {
		switch at := audio.Sync(data, proof); {
		case at < 0:
			return max(len(data)-SniffBytes, 0), garbage
		case at > 0:
			return at, garbage
		}
		a.inStep = true
	}
	if size > len(data) {
		return 0, 0
	}
	a.clock += duration
	return size, 0
}

func (*audioStream) tables() []byte { return nil }
func (*audioStream) keyless() bool  { return true }
func (a *audioStream) resync()      { a.inStep = false }

type opaqueStream struct{}

func (opaqueStream) next(data []byte) (int, mark) { return min(len(data), 4<<10), 0 }
func (opaqueStream) tables() []byte               { return nil }
func (opaqueStream) keyless() bool                { return true }
func (opaqueStream) resync()                      {}

func newScanner(f Format, r *reading) scanner {
	switch f {
	case MPEGTS:
		return &transportStream{reading: r}
	case Audio:
		return &audioStream{reading: r}
	default:
		return opaqueStream{}
	}
}
