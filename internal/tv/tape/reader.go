package tape

import (
	"context"
	"errors"
	"syscall"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/timeline"
)

// ErrBehind says that the next byte of an exact reader is no longer held.
var ErrBehind = errors.New("the viewer has fallen behind what is held of the stream")

// Reader is one viewer's place on a tape. Wait says how many bytes Read or SendTo can then have.
// One that falls behind what is held goes on from the latest key frame. It is for one goroutine.
type Reader struct {
	// Exact has Wait fail with ErrBehind rather than skip.
	Exact bool
	// Shifted has it skip no more than a hole, to the next key frame that is held.
	Shifted bool

	tape    *Tape
	cursor  *timeline.Cursor[Media]
	next    uint64 // the number of the segment to go on with
	seeking bool   // for a key frame
	lost    bool   // its body was taken away
	head    []byte // to be sent first
	segment *Segment
	body    *cache.Body // nil between segments
	at      int64
}

func (t *Tape) reader() *Reader { return &Reader{tape: t, cursor: t.timeline.Cursor()} }

// Live returns a reader from the latest key frame, or else from the next. The caller must Close it.
func (t *Tape) Live() *Reader {
	r := t.reader()
	r.seeking = true
	r.seek(t.timeline.NewestKey())
	return r
}

// From returns a reader from the key frame for a position, or nil if that is not held.
func (t *Tape) From(position time.Duration) *Reader {
	return t.At(t.timeline.KeyFor(position))
}

// At returns a reader from a key frame, or nil if that has gone.
func (t *Tape) At(key *Segment) *Reader {
	r := t.reader()
	if !r.seek(key) {
		return nil
	}
	return r
}

// Beginning returns an exact reader from the first byte, or nil if that has gone.
func (t *Tape) Beginning() *Reader {
	r := t.reader()
	if r.Exact = true; !r.advance() {
		return nil
	}
	return r
}

func (r *Reader) enter(s *Segment) bool {
	if r.body = r.tape.Body(s); r.body == nil {
		return false
	}
	r.segment, r.at, r.next = s, 0, s.Number+1
	r.cursor.Move(s.Start)
	return true
}

// seek never goes back.
func (r *Reader) seek(key *Segment) bool {
	if key == nil || key.Number < r.next || !r.enter(key) {
		return false
	}
	r.head, r.seeking = append(r.head, key.Media.Head...), false
	return true
}

// advance enters the next segment if that has begun, and reports false if it has gone.
func (r *Reader) advance() bool {
	r.tape.mu.Lock()
	begun := r.next < r.tape.count
	r.tape.mu.Unlock()
	if !begun {
		return true
	}
	s := r.tape.timeline.Numbered(r.next)
	return s != nil && (s.Key || !s.Gap || !r.Shifted) && r.enter(s)
}

func (r *Reader) leave() {
	if r.body != nil {
		r.body.Release()
		r.body = nil
	}
}

// Close frees the reader's place.
func (r *Reader) Close() {
	r.leave()
	r.cursor.Leave()
}

// Offset is that of the next byte in the stream.
func (r *Reader) Offset() int64 {
	if r.segment == nil {
		return 0
	}
	return r.segment.Media.Offset + r.at
}

// Start is the position of the segment in hand.
func (r *Reader) Start() time.Duration {
	if r.segment == nil {
		return 0
	}
	return r.segment.Start
}

// Stride returns as many of the bytes that are ready as play for about a time, and for how long they do.
// Those of the segment that is still being recorded count as playing for no time.
func (r *Reader) Stride(most time.Duration) (n int64, plays time.Duration) {
	r.tape.mu.Lock()
	open := r.segment == r.tape.open
	r.tape.mu.Unlock()
	if n = r.Ready(); n == 0 || open || len(r.head) > 0 {
		return n, 0
	}
	perByte := float64(r.segment.Media.Duration) / float64(r.body.Len())
	if whole := float64(n) * perByte; whole > float64(most) {
		n = min(n, (int64(float64(most)/perByte)/mpegts.PacketSize+1)*mpegts.PacketSize)
	}
	return n, time.Duration(float64(n) * perByte)
}

// Peek copies the next bytes of the segment in hand, if it has so many.
func (r *Reader) Peek(p []byte) {
	if copy(p, r.head) == 0 && r.body != nil && r.body.Len()-r.at >= int64(len(p)) {
		_, _ = r.body.ReadAt(p, r.at) // Read fails too
	}
}

// AtGap reports whether the next byte does not follow on from the last.
func (r *Reader) AtGap() bool { return r.body != nil && r.at == 0 && r.segment.Gap }

// Seeking reports whether the reader waits for a key frame.
func (r *Reader) Seeking() bool { return r.seeking }

// Ready returns the bytes that can be had without Wait.
func (r *Reader) Ready() int64 {
	switch {
	case len(r.head) > 0:
		return int64(len(r.head))
	case r.body == nil || r.lost:
		return 0
	}
	return r.body.Len() - r.at
}

// Wait returns Ready once that is not 0, or why the tape has ended.
func (r *Reader) Wait(ctx context.Context) (int64, error) {
	for t := r.tape; ; {
		t.mu.Lock()
		state, progress, open := t.state, t.progress, t.open
		t.mu.Unlock()
		if n := r.Ready(); n > 0 {
			return n, nil
		}
		switch {
		case r.seeking && r.Shifted:
			r.seek(t.timeline.KeyFrom(r.Start() + 1))
		case r.seeking:
			r.seek(t.timeline.NewestKey())
		case r.lost && r.Exact:
			return 0, ErrBehind
		case r.lost:
			if r.leave(); state.Format == MPEGTS && r.at > 0 {
				r.head = padding(r.at + int64(len(r.segment.Media.Head)))
			}
			r.lost, r.seeking = false, true
			continue
		case r.body == nil || r.segment != open:
			r.leave()
			if r.lost = !r.advance(); r.lost {
				continue
			}
		}
		if n := r.Ready(); n > 0 {
			return n, nil
		}
		if state.Ended != nil {
			return 0, state.Ended
		}
		select {
		case <-progress:
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
}

// Read copies bytes that are ready. After cache.ErrRevoked, Wait says how to go on.
func (r *Reader) Read(p []byte) (n int, err error) {
	p = p[:min(int64(len(p)), r.Ready())]
	switch {
	case len(p) == 0:
	case len(r.head) > 0:
		n = copy(p, r.head)
		r.head = r.head[n:]
	default:
		n, err = r.body.ReadAt(p, r.at)
		r.at, r.lost = r.at+int64(n), err != nil
	}
	return n, err
}

// SendTo is Read and a write, without a copy. After errors.ErrUnsupported, Read will do.
func (r *Reader) SendTo(socket syscall.RawConn, maxBytes int64) (int64, error) {
	if len(r.head) > 0 || r.body == nil {
		return 0, errors.ErrUnsupported
	}
	n, err := r.body.SendTo(socket, r.at, maxBytes)
	r.at, r.lost = r.at+n, errors.Is(err, cache.ErrRevoked)
	return n, err
}

// Segment is the one in hand, of which the bytes that are ready are, or nil before the first.
func (r *Reader) Segment() *Segment { return r.segment }
