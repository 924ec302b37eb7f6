package tuner

import (
	"cmp"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"slwcache/internal/front"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/timeline"
	"slwcache/internal/tv"
	"slwcache/internal/tv/catchup"
	"slwcache/internal/tv/tape"
)

const (
	maxIDs = 8 // by which a channel can be purged
	// batch is how long bytes wait for more. A send costs much the same whatever its size, and players buffer far longer.
	batch = 200 * time.Millisecond
	// maxLate is how long after a position in a hole the recording may go on, for that to be played instead.
	maxLate = 5 * time.Second
)

// Channel is what one address brings. It is safe for concurrent use.
type Channel struct {
	tuner     *Tuner
	key       string
	broadcast *timeline.Channel
	tape      *tape.Tape
	recorder  *tape.Recorder

	fetched, sent, saved, lost atomic.Uint64
	borrowed, lent             atomic.Uint64 // from and to other nodes
	borrowing                  atomic.Bool
	freshFrom                  atomic.Int64 // the offset before which no key frame is current
	title                      atomic.Pointer[string]
	payer                      atomic.Pointer[Viewing] // whose bytes would have been fetched with no cache too

	listing       tv.Listing
	ids           []string
	asked         time.Time
	viewings      map[*Viewing]struct{}
	replays       map[*Viewing]struct{}
	upstream      *upstream     // nil while it is idle
	upstreams     int           // with those that are hanging up
	hungUp        chan struct{} // closed when the latest has
	requests      front.Counts
	reconnections uint64
	failure       error // the latest
	failedAt      time.Time
	logged        time.Time
	loggedCause   string
}

func (t *Tuner) newChannel(key string, l tv.Listing) *Channel {
	c := &Channel{tuner: t, key: key, listing: l, viewings: map[*Viewing]struct{}{}, replays: map[*Viewing]struct{}{}}
	c.broadcast = t.cfg.Pool.NewChannel(t.cfg.Account, guidePath(l), timeshift.KeyOf(key))
	c.tape, c.recorder = tape.New(tape.Config{Pool: t.cfg.Pool, Account: t.cfg.Account, Channel: c.broadcast, Batch: batch, Joinable: true})
	return c
}

func guidePath(l tv.Listing) string { return "/tv/" + cmp.Or(l.GuideID, l.ID) }

func (c *Channel) cost() int64 { return channelBytes + 2*int64(len(c.key)) }

// name takes a listing's words, unless it is a bare address and the channel has better ones.
func (c *Channel) name(l tv.Listing) {
	c.asked = time.Now()
	if !slices.Contains(c.ids, l.ID) {
		c.ids = append(c.ids[max(len(c.ids)+1-maxIDs, 0):], l.ID)
	}
	if l.ID == c.listing.ID || l.GuideID != "" && c.listing.GuideID == "" || l.Name != "" && c.listing.Name == "" {
		c.listing = l
		c.broadcast.SetPath(guidePath(l))
	}
}

// label names the channel in messages.
func (c *Channel) label() string { return cmp.Or(c.listing.ID, c.source()) }

// Listing is the fullest by which the channel has been asked for.
func (c *Channel) Listing() tv.Listing {
	c.tuner.mu.Lock()
	defer c.tuner.mu.Unlock()
	return c.listing
}

// Tape is the same through reconnections and idle times, which are holes in it.
func (c *Channel) Tape() *tape.Tape { return c.tape }

// Now is the position of the present.
func (c *Channel) Now() time.Duration { return c.tuner.cfg.Pool.Now() }

// Title is what a radio station is playing, or "".
func (c *Channel) Title() string {
	if title := c.title.Load(); title != nil {
		return *title
	}
	return ""
}

// Locate returns the key frame from which to play a shift, and the position at which to end, or 0.
// It counts a request for the time-shift policy. Its error is ErrNotHeld, with what is held.
func (c *Channel) Locate(s catchup.Shift) (key *tape.Segment, until time.Duration, err error) {
	pool := c.tuner.cfg.Pool
	now := pool.Now()
	position := now - s.Back
	switch {
	case !s.From.IsZero():
		position = pool.At(s.From)
	case s.FromStart:
		position = c.broadcast.Programme(position).Start
	}
	if !s.To.IsZero() {
		until = pool.At(s.To)
	}
	if position > now+timeline.Nearby {
		return nil, 0, fmt.Errorf("%w: it is yet to come", ErrNotHeld)
	}
	c.broadcast.Request(position, 0)
	key = c.tape.Timeline().KeyFor(position)
	if key != nil && key.Start-position <= maxLate && (until == 0 || key.Start < until) {
		return key, until, nil
	}
	from, to := c.held()
	if from.IsZero() {
		return nil, 0, fmt.Errorf("%w: nothing of the channel is", ErrNotHeld)
	}
	return nil, 0, fmt.Errorf("%w: what is held lies between %s and %s", ErrNotHeld, from.UTC().Format(time.RFC3339), to.UTC().Format(time.RFC3339))
}

// held returns the times between which the tape can be played, holes aside, or zero.
func (c *Channel) held() (from, to time.Time) {
	first, last := c.tape.Timeline().KeyFrom(0), c.tape.Timeline().Last()
	if first == nil || last == nil {
		return from, to
	}
	return timeline.TimeOf(first.Start), timeline.TimeOf(last.End())
}
