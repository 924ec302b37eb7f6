package rtsp

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"

	"slwcache/internal/timeline"
	"slwcache/internal/tv/catchup"
	"slwcache/internal/tv/output/playout"
	"slwcache/internal/tv/tape"
	"slwcache/internal/tv/tuner"
)

const (
	tunerPrefix = "/tv/"
	// udpInterval keeps a burst within what a player's socket holds.
	udpInterval = 10 * time.Millisecond
	// After its source has stalled, a viewer makes up maxDebt at most, at catchUp times the speed.
	maxDebt = 2 * time.Second
	catchUp = 2
)

// tuned returns the tuner's channel at a path, or nil.
func (p *Proxy) tuned(path string) *tuner.Channel {
	if id, ok := strings.CutPrefix(path, tunerPrefix); ok && p.cfg.Channel != nil {
		if ch, listed := p.cfg.Channel(id); listed {
			return ch
		}
	}
	return nil
}

// tapeDescription is the same for every channel, so DESCRIBE opens no upstream.
func tapeDescription(ch *tuner.Channel) *description.Session {
	return &description.Session{
		Title:  strings.Map(func(r rune) rune { return max(r, ' ') }, ch.Listing().Name),
		Medias: []*description.Media{{Type: description.MediaTypeVideo, Formats: []format.Format{new(format.MPEGTS)}}},
	}
}

// tapeDeck plays a tuner's channel.
type tapeDeck struct {
	*viewer
	channel *tuner.Channel
	player  *playout.Player
	viewing *tuner.Viewing // nil until it plays
	replay  bool           // the viewing keeps no upstream open
}

func newTapeDeck(v *viewer, ch *tuner.Channel) *tapeDeck {
	d := &tapeDeck{viewer: v, channel: ch, player: playout.New(ch.Tape(), v.p.account)}
	d.player.Evicted = func() {
		v.p.warn("evicted", fmt.Sprintf("what a viewer of %s was to watch next has been evicted", shown(tunerPrefix+ch.Listing().ID)), "raise --memory")
	}
	return d
}

func (d *tapeDeck) programmeStart(back time.Duration) time.Duration {
	if key, _, err := d.channel.Locate(catchup.Shift{Back: back, FromStart: true}); err == nil {
		return key.Start
	}
	return 1 // which is not held either
}

func (d *tapeDeck) cue(position time.Duration, resumes bool) (*cue, *denial) {
	key, err := d.find(position, resumes)
	switch {
	case errors.Is(err, tuner.ErrNotHeld):
		d.p.mu.Lock()
		defer d.p.mu.Unlock()
		d.p.totals.Refused++
		return nil, &denial{base.StatusInvalidRange, err}
	case err != nil:
		return nil, &denial{base.StatusCode(tuner.Status(err)), err}
	}
	return &cue{start: key.Start, load: func(s *sender) reel {
		s.clock += playout.Gap
		s.out, s.sent = s.clock, key.Start
		s.position.Store(int64(key.Start))
		s.over = !d.player.Seek(key) && !d.player.Seek(d.channel.Tape().Timeline().KeyFrom(key.Start)) // evicted just now
		if s.scale != 1 {
			d.player.Show(key, 0)
		}
		return &tapeReel{sender: s, deck: d, viewing: d.viewing, replay: d.replay, loaded: !s.over, from: key.Start, shown: key.Start, wound: time.Now()}
	}}, nil
}

func (d *tapeDeck) find(position time.Duration, resumes bool) (key *tape.Segment, err error) {
	now := d.channel.Now()
	if position != 0 {
		key, _, err = d.channel.Locate(catchup.Shift{Back: now - position})
	}
	if err != nil && resumes {
		key = d.channel.Tape().Timeline().KeyFrom(position)
	} else if err != nil && (now-position).Abs() > nearby {
		return nil, err
	}
	end := timeline.PositionOf(d.shift.To)
	if err := d.watch(key != nil && !d.shift.To.IsZero() && key.Start < end && end < now); err != nil || key != nil {
		return key, err
	}
	return d.viewing.Live(d.p.ctx)
}

func (d *tapeDeck) watch(onlyPast bool) error {
	switch {
	case d.viewing != nil && (onlyPast || !d.replay):
	case onlyPast:
		d.viewing, d.replay = d.channel.Replay(d.address), true
	default:
		viewing, err := d.channel.Watch(d.address)
		if err != nil {
			return err
		}
		if d.viewing != nil {
			d.viewing.Close()
		}
		d.viewing, d.replay = viewing, false
	}
	return nil
}

func (d *tapeDeck) holds(position time.Duration) bool {
	return d.channel.Tape().Timeline().KeyFor(position) != nil
}

func (d *tapeDeck) leave() {
	if d.player.Close(); d.viewing != nil {
		d.viewing.Close()
	}
}

// tapeReel sends a tape as MP2T over RTP (RFC 2250), whose timestamps say when a packet is due.
type tapeReel struct {
	*sender
	deck           *tapeDeck
	viewing        *tuner.Viewing
	replay, loaded bool
	due            time.Duration
	stepped        time.Time

	// At another speed: where and when it began, and the last key frame.
	from, shown time.Duration
	wound       time.Time
}

func (r *tapeReel) step(ctx context.Context, now time.Time) time.Duration {
	interval, player := sendInterval, r.deck.player
	if r.tcp == nil {
		interval = udpInterval
	}
	if r.stepped.IsZero() {
		r.stepped = now.Add(-interval)
	}
	r.due, r.stepped = min(now.Sub(r.wall)+interval, r.due+catchUp*now.Sub(r.stepped)), now
	for !r.over && r.err == nil && ctx.Err() == nil {
		packets, at := player.Next(r.due)
		if packets == nil {
			r.await(now, player.State())
			break
		}
		position := player.Position()
		// Past its end, only what continues a picture: a hole may have led far beyond.
		if r.over = r.scale > 0 && r.end != 0 && position >= r.end; !r.over || position-r.sent < nearby {
			r.sent, r.clock = position, r.out+at
			r.sendTS(packets, r.clock)
		}
	}
	r.viewing.Sent(int64(r.served.Swap(0)))
	return interval
}

func (r *tapeReel) await(now time.Time, state playout.State) {
	switch state {
	case playout.Early:
		return
	case playout.Shown:
		r.wind(now)
		return
	}
	r.over = state == playout.Ended || r.replay || r.end != 0 && r.deck.channel.Now() > r.end+nearby
	r.due = min(r.due, r.deck.player.Clock())
	if debt := now.Sub(r.wall) - r.due; debt > maxDebt {
		r.wall = r.wall.Add(debt - maxDebt)
	}
}

func (r *tapeReel) finish(rest []byte) (_ []byte, done bool) {
	if !r.loaded {
		return rest, true
	}
	return r.deck.player.Finish(rest)
}

func (r *tapeReel) unload() { r.viewing.Sent(int64(r.served.Swap(0))) }
