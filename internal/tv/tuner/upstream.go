package tuner

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"slwcache/internal/pause"
	"slwcache/internal/redact"
)

const (
	minBackOff, maxBackOff = 250 * time.Millisecond, 8 * time.Second
	hurriedBackOff         = time.Second      // for a viewer who has just come
	steady                 = 10 * time.Second // a connection that has played so long resets the back-off
	logInterval            = time.Minute      // between two lines for one channel and cause
	newCauseInterval       = 5 * time.Second
)

// upstream is a channel's connections, one after another, from a first viewer until the linger after the last.
type upstream struct {
	channel  *Channel
	provider *provider
	ctx      context.Context
	cancel   context.CancelFunc
	hurried  chan struct{}

	state     State
	missed    bool // its first viewer has been counted as a miss
	next      *outcome
	idleSince time.Time // zero while it has viewers
	timer     *time.Timer
}

// outcome tells those who wait of the next connection that brings nothing.
type outcome struct {
	failed chan struct{}
	err    error
}

func (c *Channel) open(p *provider) {
	t := c.tuner
	u := &upstream{channel: c, provider: p, hurried: make(chan struct{}, 1), state: Connecting, next: &outcome{failed: make(chan struct{})}}
	u.ctx, u.cancel = context.WithCancel(context.Background())
	if p != nil {
		p.wanted[u] = struct{}{}
		p.users++
	}
	previous, hungUp := c.hungUp, make(chan struct{})
	c.upstream, c.upstreams, c.hungUp = u, c.upstreams+1, hungUp
	c.freshFrom.Store(math.MaxInt64)
	t.running.Go(func() {
		defer close(hungUp)
		if previous != nil {
			<-previous
		}
		u.run()
		c.tape.Timeline().Finish()
		t.mu.Lock()
		defer t.mu.Unlock()
		if c.upstreams--; p != nil {
			if p.users--; p.users == 0 {
				delete(t.providers, p.name)
			}
		}
	})
}

// stop has it hang up. The caller holds the lock.
func (u *upstream) stop() {
	if u.channel.upstream != u {
		return
	}
	if u.channel.upstream = nil; u.provider != nil {
		delete(u.provider.wanted, u)
	}
	if u.timer != nil {
		u.timer.Stop()
	}
	u.cancel()
}

// linger stops it later, unless a viewer comes. The caller holds the lock.
func (u *upstream) linger() {
	t := u.channel.tuner
	if u.idleSince = time.Now(); u.ctx.Err() != nil {
		return
	}
	if u.timer != nil {
		u.timer.Stop()
	}
	u.timer = time.AfterFunc(t.cfg.Linger, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if !u.idleSince.IsZero() && time.Since(u.idleSince) >= t.cfg.Linger {
			u.stop()
		}
	})
}

func (u *upstream) hurry() {
	select {
	case u.hurried <- struct{}{}:
	default:
	}
}

func (u *upstream) run() {
	if p := u.provider; p != nil {
		select {
		case p.lines <- struct{}{}:
			defer func() { <-p.lines }()
		case <-u.ctx.Done():
		}
	}
	for backOff := minBackOff; u.ctx.Err() == nil; backOff = min(2*backOff, maxBackOff) {
		played, err := u.connect()
		if u.ctx.Err() != nil {
			return
		}
		if played >= steady {
			backOff = minBackOff
		}
		select {
		case <-u.hurried: // it was meant for this connection
		default:
		}
		u.fail(err, played > 0)
		if pause.For(u.ctx, min(backOff, hurriedBackOff)) && backOff > hurriedBackOff {
			select {
			case <-time.After(backOff - hurriedBackOff):
			case <-u.hurried:
			case <-u.ctx.Done():
			}
		}
		u.retry()
	}
}

// retry counts a reconnection, or stops if nobody is left to want one.
func (u *upstream) retry() {
	u.channel.tuner.mu.Lock()
	defer u.channel.tuner.mu.Unlock()
	if !u.idleSince.IsZero() {
		u.stop()
	} else if u.ctx.Err() == nil {
		u.channel.reconnections++
	}
}

// failure is a source's error, in words that hold no login.
type failure struct {
	text  string
	cause error
}

func (f failure) Error() string { return f.text }
func (f failure) Unwrap() error { return f.cause }

func (u *upstream) fail(cause error, played bool) {
	c, t := u.channel, u.channel.tuner
	if cause == nil || cause == io.EOF { //nolint:errorlint // a wrapped one has words of its own
		cause = errors.New("the source ended the stream")
	}
	err, now := failure{redact.URLs(cause.Error()), cause}, time.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	interval := logInterval
	if c.loggedCause != err.text {
		interval = newCauseInterval
	}
	if now.Sub(c.logged) >= interval {
		c.logged, c.loggedCause = now, err.text
		t.cfg.Log.Warn().Str("channel", c.label()).Err(err).Msg("a channel's source has failed")
	}
	t.warn("source_failed", "", fmt.Errorf("%s: %w", c.label(), err))
	c.failure, c.failedAt, u.state = err, now, Reconnecting
	if !played {
		u.next.err = err
		close(u.next.failed)
		u.next = &outcome{failed: make(chan struct{})}
	}
}
