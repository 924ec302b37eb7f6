package hls

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"net/http"
	"net/netip"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/pause"
	"slwcache/internal/timeline"
	"slwcache/internal/tv/tape"
	"slwcache/internal/tv/tuner"
)

const (
	maxViewers = 16384
	viewerCost = 512 // bytes
	// grace and the tuner's linger are how long an upstream outlasts the last request.
	grace = 4 * time.Second
	// maxQuiet is the longest that a player counts as a viewer after a request.
	maxQuiet = 14 * time.Second
	// The place of a player that asks for nothing is kept so long: if it is live, and if it is shifted and may have paused.
	liveKept, shiftedKept = 30 * time.Second, 5 * time.Minute
)

var seed = maphash.MakeSeed()

func hash(text string) uint64 { return maphash.String(seed, text) }

// viewerKey tells players apart, as far as their requests do.
type viewerKey struct {
	channel *tuner.Channel
	address netip.Addr
	agent   uint64
	shift   string
}

func keyOf(r *http.Request, c *tuner.Channel, address netip.Addr, shift string) viewerKey {
	return viewerKey{c, address, hash(r.UserAgent()), shift}
}

// viewer is a player, from its first request for a playlist until some time after its last for anything.
type viewer struct {
	key     viewerKey
	channel *channel
	over    bool // it plays a closed playlist, and needs no upstream

	cursor   *timeline.Cursor[tape.Media]
	viewing  *tuner.Viewing // nil while it is quiet
	playing  bool           // it has had a playlist
	requests int            // under way
	seen     time.Time
	timer    *time.Timer
}

// quiet is the silence after which a player has gone. It reloads once in a target duration.
func (v *viewer) quiet() time.Duration {
	return min(time.Duration(v.channel.target.Load())*3/2+time.Second, maxQuiet)
}

// enter begins a request for a playlist. The caller must leave.
func (o *Output) enter(key viewerKey, over bool) (*viewer, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	v := o.viewers[key]
	switch {
	case o.closed:
		return nil, tuner.ErrClosed
	case v != nil:
	case len(o.viewers) >= maxViewers && !o.makeRoom():
		return nil, fmt.Errorf("%w: HLS has %d viewers", tuner.ErrLimit, maxViewers)
	default:
		v = &viewer{key: key, channel: o.channel(key.channel), over: over, cursor: key.channel.Tape().Timeline().Cursor()}
		v.timer = time.AfterFunc(shiftedKept, func() { o.expire(v) })
		o.viewers[key] = v
		v.channel.viewers++
		o.cfg.Account.Charge(cache.Tables, viewerCost)
	}
	v.requests++
	return v, nil
}

// makeRoom forgets a player that has gone quiet.
func (o *Output) makeRoom() bool {
	for _, v := range o.viewers {
		if v.requests == 0 && v.viewing == nil {
			o.forget(v)
			return true
		}
	}
	return false
}

// resume begins a request for a segment. Either result may be nil. The caller must leave the viewer.
func (o *Output) resume(key viewerKey) (*channel, *viewer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	v := o.viewers[key]
	if v != nil {
		v.requests++
	}
	return o.channels[key.channel], v
}

func (o *Output) leave(v *viewer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch v.requests, v.seen = v.requests-1, time.Now(); {
	case v.requests > 0 || o.closed:
	case v.playing:
		v.timer.Reset(v.quiet())
	default:
		o.forget(v)
	}
}

func (o *Output) expire(v *viewer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	silent, kept := time.Since(v.seen), liveKept
	if v.key.shift != "" {
		kept = shiftedKept
	}
	switch {
	case v.requests > 0 || o.viewers[v.key] != v:
	case silent < v.quiet():
		v.timer.Reset(v.quiet() - silent)
	case silent >= kept:
		o.forget(v)
	default:
		if v.viewing != nil {
			v.viewing.CloseLate(silent - grace)
			v.viewing = nil
		}
		v.timer.Reset(kept - silent)
	}
}

func (o *Output) forget(v *viewer) {
	if v.viewing != nil {
		v.viewing.Close()
	}
	v.timer.Stop()
	v.cursor.Leave()
	v.channel.viewers--
	delete(o.viewers, v.key)
	o.cfg.Account.Charge(cache.Tables, -viewerCost)
}

// move keeps all from a segment on for the viewer.
func (o *Output) move(v *viewer, s *segment) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if v.playing = true; !o.closed {
		v.cursor.Move(s.start)
	}
}

func (o *Output) state(v *viewer) (viewing *tuner.Viewing, playing bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return v.viewing, v.playing
}

// sent counts bytes for a viewer, who may be nil.
func (o *Output) sent(c *tuner.Channel, v *viewer, bytes int64) {
	if v != nil {
		if viewing, _ := o.state(v); viewing != nil {
			viewing.Sent(bytes)
			return
		}
	}
	c.Sent(bytes)
}

// watch has the viewer counted, and keep the upstream open if it needs that.
func (o *Output) watch(v *viewer) (*tuner.Viewing, error) {
	if viewing, _ := o.state(v); viewing != nil {
		return viewing, nil
	}
	var viewing *tuner.Viewing
	var err error
	if v.over {
		viewing = v.key.channel.Replay(v.key.address)
	} else if viewing, err = v.key.channel.Watch(v.key.address); err != nil {
		return nil, err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case o.closed:
		viewing.Close()
		return nil, tuner.ErrClosed
	case v.viewing != nil:
		viewing.Close()
	default:
		v.viewing = viewing
	}
	return v.viewing, nil
}

// zap is watch for a viewer who may have left another of the provider's channels, which only its silence can show.
func (o *Output) zap(ctx context.Context, v *viewer) (*tuner.Viewing, error) {
	wait := o.leavingIn(v)
	viewing, err := o.watch(v)
	if errors.Is(err, tuner.ErrLimit) && wait > 0 && pause.For(ctx, wait) {
		return o.watch(v)
	}
	return viewing, err
}

// leavingIn returns when a new viewer's address will have left its other channels, if it asks no more of them.
func (o *Output) leavingIn(v *viewer) (wait time.Duration) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if v.playing {
		return 0
	}
	for _, other := range o.viewers {
		if other.key.address == v.key.address && other.viewing != nil && !other.over && other.channel != v.channel {
			wait = max(wait, other.quiet()-time.Since(other.seen))
		}
	}
	return wait
}
