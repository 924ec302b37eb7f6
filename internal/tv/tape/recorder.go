package tape

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/media/mpegts"
)

const (
	maxBatchBytes = 256 << 10
	maxUndecided  = 64 << 10 // of a picture that may yet prove a key frame

	minSegment     = 200 * time.Millisecond // or a stream of nothing but key frames would have one for each
	keylessSegment = time.Second
	maxKeyInterval = 12 * time.Second // after which a stream is taken to have no key frames
)

// ErrFormat says that a stream cannot be joined in the middle.
var ErrFormat = errors.New("the stream is not MPEG-TS, MP3 or AAC")

// Recorder appends to a tape. It is safe for concurrent use.
type Recorder struct {
	tape         *Tape
	segmentBytes int

	mu sync.Mutex
	reading
	format  Format
	scanner scanner // nil until the format is known
	timer   *time.Timer
	timing  bool
	closed  bool
	broken  bool // so garbage is dropped until the next packet or frame

	// The buffer has what is not yet both stored and scanned. These are places in it.
	buffer          []byte
	stored, scanned int
	picture         int // where the undecided one begins, or -1
	charged         int
	offset          int64 // of the next byte to be stored

	cutAt, keyAt moment
	size         int // of the segment that is being scanned
	key, gap     bool
	head         []byte // with those two, for the next segment to be opened
	seekable     bool   // the last cut was at a key frame
	lastStart    time.Duration
	publishedAt  time.Duration
	openedAt     moment
}

// moment is a time by both clocks.
type moment struct{ position, clock time.Duration }

func newRecorder(t *Tape) *Recorder {
	r := &Recorder{tape: t, picture: -1, broken: t.cfg.Joinable, segmentBytes: int(min(maxSegmentBytes, t.cfg.Account.MaxBody()/8))}
	r.cutAt = moment{position: t.cfg.Pool.Now()}
	r.keyAt = r.cutAt
	return r
}

func (r *Recorder) since(m moment, now time.Duration) time.Duration {
	if r.clock > m.clock {
		return r.clock - m.clock
	}
	return now - m.position
}

// Write takes any number of bytes. It never waits for a reader, and fails only after Close or with ErrFormat.
func (r *Recorder) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return 0, io.ErrClosedPipe
	}
	r.buffer = append(r.buffer, p...)
	if more := cap(r.buffer) - r.charged; more > 0 {
		r.tape.cfg.Account.Buffer(int64(more)) // it is bounded, and a stream must go on
		r.charged += more
	}
	if err := r.sniff(); r.scanner == nil {
		if !r.broken {
			r.arm()
		}
		return len(p), err
	}
	now, joinable, batch := r.tape.cfg.Pool.Now(), r.seekable, r.tape.cfg.Batch
	r.scan(now)
	// A steady source ends its own batches, so that the process need not wake for the timer too.
	due := r.timing && now-r.publishedAt >= batch*15/16 || r.seekable && !joinable
	if waiting := r.decided() - r.stored; due && waiting > 0 || waiting >= min(maxBatchBytes, r.segmentBytes) {
		r.publish(r.decided())
		r.timing = r.timing && !r.timer.Stop()
	}
	r.arm()
	return len(p), nil
}

func (r *Recorder) arm() {
	switch {
	case r.timing || r.stored == len(r.buffer):
		return
	case r.timer == nil:
		r.timer = time.AfterFunc(0, r.tick) // the first viewer is waiting
	default:
		r.timer.Reset(r.tape.cfg.Batch)
	}
	r.timing = true
}

func (r *Recorder) tick() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.timing = false; r.closed {
		return
	}
	switch {
	case r.decided() > r.stored:
		r.publish(r.decided())
	case r.broken:
		return // what is left may be garbage
	default:
		r.publish(len(r.buffer)) // the source has paused
	}
	r.arm()
}

// decided is the place before which no cut is to come.
func (r *Recorder) decided() int {
	if r.picture >= 0 {
		return r.picture
	}
	return r.scanned
}

// sniff finds the format, once there is enough to tell.
func (r *Recorder) sniff() error {
	if r.scanner != nil {
		return nil
	}
	switch format := Sniff(r.buffer); {
	case format == Opaque && r.tape.cfg.Joinable:
		r.buffer = r.buffer[:0]
		return ErrFormat
	case format != Unknown:
		r.format, r.scanner = format, newScanner(format, &r.reading)
	}
	return nil
}

func (r *Recorder) scan(now time.Duration) {
	for {
		before := r.clock
		n, m := r.scanner.next(r.buffer[r.scanned:])
		if n == 0 {
			return
		}
		if r.broken {
			if r.broken = m == garbage && r.stored <= r.scanned; r.broken {
				r.buffer = slices.Delete(r.buffer, r.scanned, r.scanned+n)
				continue
			}
			r.cutAt = moment{now, before} // the time since the break is a hole
			r.keyAt = r.cutAt
		}
		if m&picture != 0 {
			r.picture = r.scanned
		}
		switch {
		case r.picture >= 0 && m&keyFrame != 0:
			if !r.seekable || r.clock == 0 || r.since(r.cutAt, now) >= minSegment {
				r.cut(r.picture, true, moment{now, r.clock})
			}
			r.picture, r.keyAt = -1, moment{now, r.clock}
		case r.picture >= 0 && m&noKey == 0 && r.scanned-r.picture < maxUndecided:
		default:
			r.picture = -1
			r.cutIfDue(m != garbage, moment{now, before})
		}
		r.scanned, r.size = r.scanned+n, r.size+n
	}
}

// cutIfDue cuts where there is no key frame: by size, and by time if none is to be expected.
func (r *Recorder) cutIfDue(inStep bool, now moment) {
	anywhere := inStep && (r.scanner.keyless() || r.since(r.keyAt, now.position) > maxKeyInterval)
	if r.size >= r.segmentBytes || anywhere && (r.since(r.cutAt, now.position) >= keylessSegment || r.format == Audio && !r.seekable) {
		r.cut(r.scanned, anywhere && r.format.Joinable(), now)
	}
}

// cut ends the open segment at a place, or as soon after it as it still can.
func (r *Recorder) cut(at int, key bool, now moment) {
	r.store(at)
	r.closeSegment(now)
	r.key, r.seekable, r.head = key, key, nil
	r.gap, r.leapt = r.gap || r.leapt, false
	if key {
		r.head = append(r.scanner.tables(), r.buffer[at:r.stored]...)
	}
	r.cutAt, r.size = now, r.scanned-at
}

// store puts the buffer on the tape, up to a place.
func (r *Recorder) store(end int) {
	if end <= r.stored {
		return
	}
	t, p := r.tape, r.buffer[r.stored:end]
	if t.open == nil {
		if body, err := t.cfg.Account.NewBody(-1, cache.Live); err == nil {
			if body.Append(p) == nil {
				r.openSegment(body)
			} else {
				body.Release()
			}
		}
	} else if t.body.Append(p) != nil {
		r.closeSegment(moment{t.cfg.Pool.Now(), r.clock})
	}
	if t.open == nil { // the store has no room, and the viewers must not notice
		r.openSegment(t.cfg.Account.BodyOf(bytes.Clone(p)))
		defer r.closeSegment(moment{t.cfg.Pool.Now(), r.clock})
	}
	t.open.Extend(max(t.cfg.Pool.Now(), t.open.Start))
	r.stored, r.offset = end, r.offset+int64(len(p))
}

func (r *Recorder) openSegment(body *cache.Body) {
	t := r.tape
	r.lastStart, r.openedAt = max(r.cutAt.position, r.lastStart+1), r.cutAt
	t.mu.Lock()
	defer t.mu.Unlock()
	t.open, t.body = t.timeline.Begin(r.lastStart, r.key, r.gap, Media{Offset: r.offset, Head: r.head}), body
	t.count++
	r.key, r.gap, r.head = false, false, nil
}

func (r *Recorder) closeSegment(now moment) {
	t := r.tape
	s, body := t.open, t.body
	if s == nil {
		return
	}
	s.Media.Duration, s.MediaCost = cmp.Or(now.clock-r.openedAt.clock, now.position-r.openedAt.position), int64(cap(s.Media.Head))
	r.lastStart, r.cutAt = max(now.position-1, s.Start), now
	t.timeline.Close(s, r.lastStart+1, body)
	t.mu.Lock()
	t.open, t.body = nil, nil
	t.mu.Unlock()
	body.Finish()
	body.Release()
	r.forget(now.position)
}

// forget keeps to the bounds in Config. Age alone never takes the latest key frame.
func (r *Recorder) forget(now time.Duration) {
	t := r.tape
	var until time.Duration
	if key := t.timeline.NewestKey(); key != nil && t.cfg.Keep > 0 {
		until = min(now-t.cfg.Keep, key.Start)
	}
	if t.cfg.KeepBytes > 0 {
		t.timeline.Read(func(all []*Segment) {
			for i := 1; i < len(all) && r.offset-all[i].Media.Offset > t.cfg.KeepBytes; i++ {
				until = max(until, all[i-1].End())
			}
		})
	}
	t.timeline.Forget(until)
}

// publish stores up to a place, and wakes the readers.
func (r *Recorder) publish(end int) {
	r.store(end)
	done := min(r.stored, r.decided())
	r.buffer = r.buffer[:copy(r.buffer, r.buffer[done:])]
	r.stored, r.scanned = r.stored-done, r.scanned-done
	if r.picture >= 0 {
		r.picture -= done
	}
	r.publishedAt = r.tape.cfg.Pool.Now()
	r.announce(nil)
}

func (r *Recorder) announce(ended error) {
	t := r.tape
	t.mu.Lock()
	defer t.mu.Unlock()
	t.state = State{Format: r.format, Opening: r.opening, Bytes: r.offset, Clock: r.clock, Ended: ended, ContinuityErrors: r.discontinuities}
	close(t.progress)
	t.progress = make(chan struct{})
}

// Flush lets readers have all that has been written.
func (r *Recorder) Flush() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.closed {
		r.publish(len(r.buffer))
	}
}

// Break says that what comes next does not follow on, as after a reconnection. Packets stay in step.
func (r *Recorder) Break() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.interrupt()
}

// Restart is Break before another connection, whose format and tables are read anew. It frees the buffer.
func (r *Recorder) Restart() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.interrupt(); r.closed {
		return
	}
	r.tape.cfg.Account.Buffer(-int64(r.charged))
	if r.timer != nil {
		r.timer.Stop()
	}
	r.scanner, r.buffer, r.charged, r.timer, r.timing = nil, nil, 0, nil, false
}

func (r *Recorder) interrupt() {
	if r.closed || r.scanner == nil {
		return
	}
	r.buffer = r.buffer[:max(r.stored, r.scanned)]
	if r.format == MPEGTS {
		r.buffer = append(r.buffer, padding(int64(len(r.buffer)-r.scanned))...)
	}
	r.scanned, r.picture = len(r.buffer), -1
	r.cut(r.scanned, false, moment{r.tape.cfg.Pool.Now(), r.clock})
	r.scanner.resync()
	r.gap, r.broken = true, true
	r.publish(r.scanned)
}

// padding completes the packet in which so many bytes end.
func padding(sent int64) []byte {
	return bytes.Repeat([]byte{0xff}, int(mpegts.PacketSize-sent%mpegts.PacketSize)%mpegts.PacketSize)
}

// Close ends the tape. Readers get the error, or for nil io.EOF, once they have read the rest.
func (r *Recorder) Close(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return
	}
	if r.closed = true; r.timer != nil {
		r.timer.Stop()
	}
	r.store(len(r.buffer))
	r.closeSegment(moment{r.tape.cfg.Pool.Now(), r.clock})
	r.tape.timeline.Finish()
	r.tape.cfg.Account.Buffer(-int64(r.charged))
	r.buffer = nil
	r.announce(cmp.Or(err, io.EOF))
}

// Settle lets readers have all whole packets and frames, drops the rest, and returns the offset of the next byte.
func (r *Recorder) Settle() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.closed && r.scanner != nil {
		r.buffer = r.buffer[:max(r.stored, r.scanned)]
		r.publish(len(r.buffer))
	}
	return r.offset
}
