// Package stream sends a channel to one HTTP viewer as endless MPEG-TS or audio, with the source's own packets.
package stream

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/pause"
	"slwcache/internal/tv/catchup"
	"slwcache/internal/tv/tape"
	"slwcache/internal/tv/tuner"
)

// A shifted viewer is sent a stride at a time, and may be ahead of its playing by the lead.
const stride, lead = 200 * time.Millisecond, 3 * time.Second

// Serve answers a GET or a HEAD, until the viewer goes or the shift ends.
func Serve(w http.ResponseWriter, r *http.Request, c *tuner.Channel, viewer netip.Addr, shift catchup.Shift) {
	p := player{channel: c}
	defer p.close()
	var err error
	if shift == (catchup.Shift{}) {
		err = p.tuneLive(r.Context(), viewer)
	} else {
		err = p.tunePast(viewer, shift)
	}
	w.Header().Set("Cache-Control", "no-store")
	if err != nil {
		http.Error(w, "slwcache: "+err.Error(), tuner.Status(err))
		return
	}
	if out := begin(w, r, c, p.reader, p.until != 0); r.Method != http.MethodHead {
		p.play(r.Context(), out)
	}
}

// player is one viewer's way along a tape.
type player struct {
	channel *tuner.Channel
	viewing *tuner.Viewing
	reader  *tape.Reader
	until   time.Duration // or 0
}

func (p *player) tuneLive(ctx context.Context, viewer netip.Addr) (err error) {
	if p.viewing, err = p.channel.Watch(viewer); err != nil {
		return err
	}
	key, err := p.viewing.Live(ctx)
	if err != nil {
		return err
	}
	if p.reader = p.channel.Tape().At(key); p.reader == nil { // it has just gone
		p.reader = p.channel.Tape().Live()
	}
	return nil
}

func (p *player) tunePast(viewer netip.Addr, shift catchup.Shift) error {
	key, until, err := p.channel.Locate(shift)
	if err != nil {
		return err
	}
	if p.reader, p.until = p.channel.Tape().At(key), until; p.reader == nil {
		return tuner.ErrNotHeld
	}
	if p.reader.Shifted = true; until != 0 && until <= p.channel.Now() {
		p.viewing = p.channel.Replay(viewer)
	} else {
		p.viewing, err = p.channel.Watch(viewer)
	}
	return err
}

func (p *player) close() {
	if p.reader != nil {
		p.reader.Close()
	}
	if p.viewing != nil {
		p.viewing.Close()
	}
}

func (p *player) play(ctx context.Context, out *reply) {
	awaiting := ctx // what is held is sent even after this has ended
	if p.until != 0 {
		var cancel context.CancelFunc
		awaiting, cancel = context.WithTimeout(ctx, p.until-p.channel.Now()+time.Second) // the tape is a batch behind
		defer cancel()
	}
	var due time.Time // of the next stride
	for {
		n, err := p.reader.Wait(awaiting)
		if err != nil || p.until != 0 && p.reader.Start() >= p.until {
			return
		}
		var plays time.Duration
		if p.reader.Shifted {
			n, plays = p.reader.Stride(stride)
		}
		sent, err := out.send(p.reader, n)
		if p.viewing.Sent(sent); err != nil && !errors.Is(err, cache.ErrRevoked) {
			return
		}
		if plays > 0 {
			if earliest := time.Now().Add(-lead); due.Before(earliest) {
				due = earliest
			}
			if due = due.Add(plays); !pause.For(ctx, time.Until(due)) {
				return
			}
		}
	}
}
