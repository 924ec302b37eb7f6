package rtsp

import (
	"context"
	"slices"
	"time"

	"slwcache/internal/pause"
	"slwcache/internal/tv/output/playout"
)

// deck is what one viewer plays from: the feeds of an origin's channel, or the tape of a tuner's.
type deck interface {
	// programmeStart is that of the programme that was on so long ago.
	programmeStart(back time.Duration) time.Duration
	// cue finds the key frame for a position, 0 being live. One that resumes may be given a later one.
	cue(position time.Duration, resumes bool) (*cue, *denial)
	// speed is the scale at which it plays for one that is asked for.
	speed(asked float64) float64
	holds(position time.Duration) bool
	leave()
}

// cue is where a PLAY can begin.
type cue struct {
	start time.Duration
	hops  int
	load  func(*sender) reel // once the last playback has ended
}

// reel gives a sender its packets, from one PLAY until the next request.
type reel interface {
	// step sends what is due, and returns how soon to come again.
	step(ctx context.Context, now time.Time) time.Duration
	// finish appends the packets of MPEG-TS that complete the frames that have been begun, so that
	// what comes next joins on cleanly. It is not done while those have yet to arrive.
	finish(rest []byte) (_ []byte, done bool)
	unload()
}

// finish keeps the request that ends a reel waiting for maxFinish at most. What it finds is sent
// after the answer to the next PLAY, since ffmpeg drops all that comes from its PAUSE until then.
func (r *sender) finish(from reel) {
	var rest []byte
	for done, deadline := r.closed.Load(), time.Now().Add(maxFinish); !done; {
		rest, done = from.finish(rest)
		done = done || time.Now().After(deadline) || !pause.For(r.p.ctx, sendInterval/2)
	}
	r.keepRest(rest)
}

func (v *viewer) keepRest(rest []byte) {
	if more := cap(rest) - cap(v.rest); more != 0 {
		v.p.account.Buffer(int64(more))
	}
	v.rest = rest
}

func (r *sender) sendRest(at time.Duration) {
	for packets := range slices.Chunk(r.rest, playout.DatagramBytes) {
		r.sendTS(packets, at)
	}
	r.keepRest(nil)
}

// run plays a reel until it is over or ctx ends.
func (r *sender) run(ctx context.Context, from reel) {
	timer := time.NewTimer(sendInterval)
	defer timer.Stop()
	r.sendRest(r.out)
	for {
		now := time.Now()
		if now.Sub(r.reported) >= reportInterval {
			r.reported = now
			r.report(now, false)
		}
		interval := from.step(ctx, now)
		if r.over {
			r.finish(from)
			r.sendRest(r.clock)
			r.report(now, true)
		}
		r.flush()
		if r.err != nil || r.over {
			break
		}
		timer.Reset(interval)
		select {
		case <-timer.C:
			continue
		case <-ctx.Done():
		}
		r.finish(from)
		break
	}
	if r.err != nil {
		_ = r.tcp.Close() // a frame is cut in two, so nothing more can be said
		r.session.Close()
	}
}
