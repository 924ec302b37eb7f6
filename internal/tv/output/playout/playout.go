// Package playout plays a tape to one viewer as MPEG-TS, each packet when the stream's own clock has it due,
// for outputs that cannot leave the pace to TCP. Timestamps go on without a leap at seeks and holes.
package playout

import (
	"context"
	"errors"
	"slices"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/tv/tape"
)

const (
	// Gap parts the last timestamp before a seek or a hole from the first after it.
	Gap = 40 * time.Millisecond

	// DatagramBytes is the most that Next returns.
	DatagramBytes = 7 * mpegts.PacketSize
	// MaxRest bounds what Finish looks through.
	MaxRest = 1 << 20

	readBytes    = 32 << 10
	maxAhead     = 256 << 10   // bytes that are read in search of the next PCR, or of each stream's timestamp
	maxClockStep = time.Second // a longer one is a leap, and takes no time
	maxUnclocked = 256         // PCRs of other programmes, after which ours has fallen silent
)

// atOnce has a reader's Wait return what is there.
var atOnce = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// Player is for one goroutine at a time.
type Player struct {
	// Evicted, if set, is called when what was to be played next has gone.
	Evicted func()

	tape    *tape.Tape
	account *cache.Account
	splicer mpegts.Splicer
	reader  *tape.Reader
	radio   *radio        // nil for MPEG-TS
	still   *still        // nil at normal speed
	pause   time.Duration // before the stretch that is joining
	state   State

	buffer  []byte // from one segment
	next    int    // in it
	charged int
	segment *tape.Segment
	entered time.Duration // the clock at its start
	drained bool          // the reader has left it
	lost    bool          // for good, and goes on at a later key frame
	joining bool          // it does not follow on what has been played

	// A span is the bytes from one PCR to the next, which are spread evenly over that time.
	span         int // what is left of it
	clock, until time.Duration
	pcr, pcrAt   time.Duration // the last, and its time
	step         time.Duration // to it from the one before,
	stepBytes    int           // over so many bytes
	sincePCR     int
	clockPID     uint16
	unclocked    int
	rebased      bool // the next PCR says nothing about the time since the last
}

// State is why Next has nothing.
type State uint8

// The states.
const (
	Early   State = iota // the next packet is not yet due
	Starved              // it has yet to arrive
	Ended
	Shown // the picture that Show asked for
)

// New returns a player that is nowhere yet. The caller must Close it.
func New(t *tape.Tape, account *cache.Account) *Player { return &Player{tape: t, account: account} }

// Seek goes to a key frame, whose time is then 0, and reports false if that has gone.
func (p *Player) Seek(key *tape.Segment) bool {
	if !p.open(key) {
		return false
	}
	p.clock, p.until, p.entered, p.still = 0, 0, 0, nil
	return true
}

func (p *Player) open(key *tape.Segment) bool {
	reader := p.tape.At(key)
	if reader == nil {
		return false
	}
	p.Close()
	reader.Exact = true
	p.reader, p.segment, p.entered, p.pause = reader, key, p.clock, Gap
	p.drained, p.lost, p.joining, p.rebased = false, false, true, true
	if state, _ := p.tape.State(); state.Format == tape.Audio {
		p.radio = new(radio)
	}
	return true
}

// Position is where on the tape the last packet was.
func (p *Player) Position() time.Duration {
	return max(min(p.segment.Start+p.clock-p.entered, p.segment.End()-time.Millisecond), p.segment.Start)
}

// Clock is the time of the next packet.
func (p *Player) Clock() time.Duration { return p.clock }

// State is of the last call of Next that returned nothing.
func (p *Player) State() State { return p.state }

// Next returns a datagram's worth of packets at most, with their time, if they are due by a time. They last until the next call.
func (p *Player) Next(due time.Duration) (packets []byte, at time.Duration) {
	if p.state = Shown; p.still != nil && p.still.whole || p.span == 0 && !p.measure() {
		return nil, 0
	}
	if p.state = Early; p.clock > due {
		return nil, 0
	}
	n := min(p.span, DatagramBytes)
	packets, at = p.buffer[p.next:][:n], p.clock
	p.clock += (p.until - p.clock) * time.Duration(n) / time.Duration(p.span)
	p.next, p.span = p.next+n, p.span-n
	if p.still != nil {
		// A scrambled picture shows no end.
		if packets = p.still.pick(packets); len(packets) == 0 || at > maxClockStep {
			p.still.whole, p.state = true, Shown
			return nil, 0
		}
	}
	p.splicer.Edit(packets)
	return packets, at
}

// measure finds the next span, and reports whether there is one yet.
func (p *Player) measure() bool {
	for {
		if p.joining {
			p.fill(maxAhead)
			p.splicer.Splice(mpegts.Each(p.ahead()), p.pause)
			p.joining = false
		}
		if p.findClock() {
			return true
		}
		if len(p.ahead()) < maxAhead && p.read() {
			continue
		}
		state, _ := p.tape.State()
		if state.Clock == 0 { // all that tells its pace is when it arrived
			p.until = max(p.until, p.entered+p.segment.End()-p.segment.Start)
		}
		if p.drained || state.Clock == 0 || len(p.ahead()) >= maxAhead {
			if p.span = p.wholePackets(); p.span > 0 {
				if p.sincePCR += p.span; !p.rebased { // at the rate of the last span
					p.until = max(p.until, p.pcrAt+p.step*time.Duration(min(p.sincePCR, p.stepBytes))/time.Duration(p.stepBytes))
				}
				return true
			}
		}
		if !p.drained || !p.advance() {
			if p.state = Starved; state.Ended != nil {
				p.state = Ended
			}
			return false
		}
	}
}

func (p *Player) ahead() []byte { return p.buffer[p.next:] }

// wholePackets drops what is out of step, and counts the bytes that are in step.
func (p *Player) wholePackets() (n int) {
	if p.next += max(mpegts.Sync(p.ahead(), 1), 0); mpegts.Sync(p.ahead(), 1) < 0 {
		p.next = len(p.buffer)
	}
	for range mpegts.Packets(p.ahead()) {
		n += mpegts.PacketSize
	}
	return n
}

// findClock ends a span after the next PCR of one programme.
func (p *Player) findClock() bool {
	for at, packet := range mpegts.Packets(p.ahead()) {
		pcr, ok := packet.PCR()
		if !ok {
			continue
		}
		if packet.PID() != p.clockPID && !p.rebased {
			if p.unclocked++; p.unclocked < maxUnclocked {
				continue
			}
			p.rebased = true
		}
		p.span, p.step = at+mpegts.PacketSize, (pcr-p.pcr+mpegts.PCRPeriod)%mpegts.PCRPeriod
		if p.rebased || p.step > maxClockStep {
			p.pcrAt, p.step = p.until, 0
		}
		p.pcrAt, p.stepBytes, p.sincePCR = p.pcrAt+p.step, p.sincePCR+p.span, 0
		p.until = max(p.until, p.pcrAt)
		p.pcr, p.clockPID, p.unclocked, p.rebased = pcr, packet.PID(), 0, false
		return true
	}
	return false
}

// fill reads until so many bytes are ahead, if the segment has them.
func (p *Player) fill(n int) {
	for more := true; more && len(p.ahead()) < n; {
		more = p.read()
	}
}

// read takes more of the segment, and reports whether there was any.
func (p *Player) read() bool {
	if p.drained {
		return false
	}
	ready, err := p.reader.Wait(atOnce)
	p.lost = errors.Is(err, tape.ErrBehind)
	if p.drained = p.lost || p.reader.Segment() != p.segment || err != nil && !errors.Is(err, context.Canceled); p.drained || ready == 0 {
		return false
	}
	kept := copy(p.buffer, p.ahead())
	p.buffer, p.next = slices.Grow(p.buffer[:kept], readBytes), 0
	n, _ := p.reader.Read(p.buffer[kept:][:readBytes]) // Wait tells of a failure
	if p.radio != nil {
		p.buffer = append(p.buffer, p.radio.wrap(p.buffer[kept:][:n])...)
	} else {
		p.buffer = p.buffer[:kept+n]
	}
	p.charge()
	return true
}

func (p *Player) charge() {
	if more := cap(p.buffer) - p.charged; more != 0 {
		p.account.Buffer(int64(more)) // it is bounded, and a stream must go on
		p.charged += more
	}
}

// advance enters the next segment, or after a hole the next key frame, and reports whether that has come.
func (p *Player) advance() bool {
	next := p.reader.Segment()
	if !p.lost && next == p.segment {
		return false
	}
	if !p.lost && !next.Gap {
		p.segment, p.entered, p.drained = next, p.clock, false
		return true
	}
	evicted := p.lost
	if !p.open(p.tape.Timeline().KeyFrom(p.segment.Start + 1)) {
		return false
	}
	if evicted && p.Evicted != nil {
		p.Evicted()
	}
	p.until += Gap
	p.clock, p.entered = p.until, p.until
	return true
}

// Finish appends the packets that complete the picture and the sounds that have been begun, and is
// not done while those have yet to arrive. Next cannot follow it without a Seek.
func (p *Player) Finish(rest []byte) (_ []byte, done bool) {
	done = true
	for looked := 0; (p.still == nil || !p.still.whole) && p.splicer.Unfinished() && looked < MaxRest; looked += mpegts.PacketSize {
		p.fill(mpegts.PacketSize)
		if len(p.ahead()) < mpegts.PacketSize {
			if done = p.drained; !done || p.lost || p.reader.Segment().Gap || !p.advance() {
				break
			}
			continue
		}
		rest = p.splicer.Finish(rest, p.ahead()[:mpegts.PacketSize])
		p.next += mpegts.PacketSize
	}
	if done {
		p.dropBuffer()
	}
	return rest, done
}

func (p *Player) dropBuffer() {
	p.buffer, p.next, p.span = nil, 0, 0
	p.charge()
}

// Close frees the player's place and memory. It can Seek again.
func (p *Player) Close() {
	if p.dropBuffer(); p.reader != nil {
		p.reader.Close()
		p.reader = nil
	}
}
