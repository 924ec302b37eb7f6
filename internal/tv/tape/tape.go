// Package tape keeps an endless stream of bytes, MPEG-TS or audio, on a timeline. A Recorder
// cuts what a source writes at its key frames, and each Reader sends it on from one of them.
// The bytes stay the source's own. It knows nothing of HTTP.
package tape

import (
	"bytes"
	"cmp"
	"slices"
	"sync"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/timeline"
)

const (
	defaultBatch    = 100 * time.Millisecond
	maxSegmentBytes = 1 << 20 // a longer group of pictures goes on in segments that are no key frames
)

// Config sets up a Tape.
type Config struct {
	Pool    *timeline.Pool
	Account *cache.Account
	Channel *timeline.Channel // charged to Account
	// Batch is how long bytes may wait, so that readers wake seldom and send much. 0 is 100 ms.
	Batch time.Duration
	// Keep and KeepBytes bound what is held. With 0 only the policy and the budget do.
	Keep      time.Duration
	KeepBytes int64
	// Joinable keeps only packets and frames, and has Write refuse any other format with ErrFormat.
	Joinable bool
}

// Media is what is known of a segment.
type Media struct {
	Offset int64 // of its first byte in the stream
	// Head goes before it for a viewer who begins there: the PAT, the PMTs and,
	// if the source paused in a key frame's first packets, those too.
	Head []byte
	// Duration is by the stream's own clock, or by ours if it has none. Read it only once the segment is closed.
	Duration time.Duration
}

// Segment is a stretch of a tape. Its position is when it arrived.
type Segment = timeline.Segment[Media]

// State is a tape at one moment.
type State struct {
	Format  Format
	Opening Opening
	Bytes   int64         // that readers can have
	Clock   time.Duration // how long they play, or 0 if the stream does not say
	Ended   error
	// ContinuityErrors counts the places at which transport packets are missing.
	ContinuityErrors uint64
}

// Tape is safe for concurrent use.
type Tape struct {
	cfg      Config
	timeline *timeline.Timeline[Media]

	mu       sync.Mutex
	state    State
	open     *Segment
	body     *cache.Body // of the open segment
	count    uint64      // of the segments begun
	progress chan struct{}
}

// New returns an empty tape, and the one recorder that writes it.
func New(cfg Config) (*Tape, *Recorder) {
	cfg.Batch = cmp.Or(cfg.Batch, defaultBatch)
	t := &Tape{cfg: cfg, timeline: timeline.New[Media](cfg.Channel, 0, timeline.Options{Live: true}), progress: make(chan struct{})}
	return t, newRecorder(t)
}

// Timeline is for reading only.
func (t *Tape) Timeline() *timeline.Timeline[Media] { return t.timeline }

// State also returns a channel that is closed when that has changed.
func (t *Tape) State() (State, <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.state, t.progress
}

// Discard drops what is held. Call it once the recorder is closed.
func (t *Tape) Discard() { t.timeline.Discard() }

// Body returns a segment's bytes so far, or nil if they have gone. The caller must release them.
func (t *Tape) Body(s *Segment) *cache.Body {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s != t.open {
		return s.Body()
	}
	t.body.Retain()
	return t.body
}

// Find returns the offset at which some bytes last occur in what is held. It may leave out what ends before an offset.
func (t *Tape) Find(needle []byte, from int64) (offset int64, ok bool) {
	var segments []*Segment
	t.timeline.Read(func(all []*Segment) { segments = slices.Clone(all) })
	var content, following []byte
	for _, s := range slices.Backward(segments) {
		body := t.Body(s)
		if body == nil {
			break
		}
		size := int(body.Len())
		content = slices.Grow(content[:0], size+len(needle))[:size]
		_, err := body.ReadAt(content, 0)
		body.Release()
		if err != nil {
			break
		}
		content = append(content, following...)
		if i := bytes.LastIndex(content, needle); i >= 0 {
			return s.Media.Offset + int64(i), true
		}
		if s.Media.Offset+int64(len(needle)) <= from {
			break
		}
		following = append(following[:0], content[:min(len(needle), len(content))]...)
	}
	return 0, false
}
