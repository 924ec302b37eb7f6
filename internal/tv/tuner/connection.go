package tuner

import (
	"context"
	"fmt"
	"math"
	"strings"
	"sync/atomic"
	"time"

	"slwcache/internal/tv/tape"
)

const (
	// A source that sends nothing for so long has failed. One that gives up sooner may know more of why.
	multicastSilence, unicastSilence = 7 * time.Second, 10 * time.Second
	// stall is the silence after which the last key frame is no longer current.
	stall = 2 * time.Second
	// maxLead bounds the further silence that is allowed to a source that has sent ahead of time, as HLS does.
	maxLead       = 30 * time.Second
	watchInterval = time.Second
	maxTitle      = 1 << 10
)

// connection is the sink of one call of the source.
type connection struct {
	*upstream
	hangUp context.CancelCauseFunc
	began  atomic.Pointer[time.Time] // with its first bytes
	seam   *seam                     // nil unless it is changing to another copy of the stream
}

// connect returns for how long the source brought a stream, which is 0 only if it brought none, and why it ended.
func (u *upstream) connect() (played time.Duration, err error) {
	c := u.channel
	ctx, hangUp := context.WithCancelCause(u.ctx)
	defer hangUp(nil)
	conn, from, silence := &connection{upstream: u, hangUp: hangUp}, c.Listing().Address, unicastSilence
	if from.Multicast() {
		silence = multicastSilence
	}
	before, _ := c.tape.State()
	c.freshFrom.Store(before.Bytes)
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		conn.watch(ctx, before, silence)
	}()
	err = c.tuner.cfg.Source(ctx, from, conn)
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	hangUp(nil)
	<-watched
	c.freshFrom.Store(math.MaxInt64)
	c.recorder.Restart()
	c.title.Store(nil)
	if after, _ := c.tape.State(); after.Bytes > before.Bytes {
		played = max(time.Since(*conn.began.Load()), 1)
	}
	return played, err
}

// watch hangs up on silence. It looks at the tape, so that Write need not look at the clock.
func (n *connection) watch(ctx context.Context, last tape.State, silence time.Duration) {
	c := n.channel
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	var quiet, lead time.Duration
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		c.tuner.cfg.Pool.Tick()
		state, _ := c.tape.State()
		if state.Bytes > last.Bytes {
			lead, quiet = min(max(lead-quiet, 0)+state.Clock-last.Clock, maxLead)-watchInterval, 0
			last = state
			continue
		}
		if quiet += watchInterval; quiet >= stall+max(lead, 0) {
			c.freshFrom.Store(state.Bytes)
		}
		if quiet >= silence+max(lead, 0) {
			n.hangUp(fmt.Errorf("%w: no stream has come for %v", ErrSilent, quiet))
		}
	}
}

func (n *connection) Write(p []byte) (int, error) {
	c := n.channel
	if n.began.Load() == nil && len(p) > 0 {
		n.began.Store(new(time.Now()))
		c.tuner.mu.Lock()
		n.state = Playing
		c.tuner.mu.Unlock()
	}
	if c.borrowing.Load() {
		c.borrowed.Add(uint64(len(p)))
	} else {
		c.fetched.Add(uint64(len(p)))
	}
	fresh := p
	if n.seam != nil {
		fresh = n.stitch(p)
	}
	if _, err := c.recorder.Write(fresh); err != nil {
		n.hangUp(err)
		return 0, err
	}
	return len(p), nil
}

func (n *connection) Break() {
	if s := n.seam; s == nil || len(s.held) > 0 { // before a copy's first byte, the seam will tell
		n.interrupt()
	}
}

func (n *connection) interrupt() {
	n.seam = nil
	n.channel.recorder.Break()
	state, _ := n.channel.tape.State()
	n.channel.freshFrom.Store(state.Bytes)
}

func (n *connection) Lost(count int) { n.channel.lost.Add(uint64(max(count, 0))) }

func (n *connection) Title(text string) {
	n.channel.title.Store(new(strings.Clone(text[:min(len(text), maxTitle)])))
}
