package rtsp

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net/url"
	"time"

	"slwcache/internal/cluster/peer"
	"slwcache/internal/pause"
	"slwcache/internal/rtsp/record"
	"slwcache/internal/rtsp/relay"
)

// outflow answers one question of a peer. It never asks another.
type outflow struct {
	*relay.Outflow
	p      *Proxy
	ctx    context.Context
	cursor cursor
	sent   int // bytes of RTP that are yet to be counted

	// The past is sent a little ahead of real time, which was at the position from when it began.
	from  time.Duration
	began time.Time

	// While there is nothing to send: since when, and after how long to probe the origin, which was last done at probed.
	idle, probed time.Time
	quiet        time.Duration
}

func (p *Proxy) servePeer(stream *peer.Stream) {
	if asked, err := relay.Accept(stream, p.now); err == nil {
		o := &outflow{Outflow: asked, p: p, ctx: stream.Context()}
		o.Reply(o.supply())
	}
}

// supply sends packets for as long as it can, and returns the last reply.
func (o *outflow) supply() relay.Reply {
	if o.Origin != o.p.origin {
		return relay.Reply{OtherOrigin: true}
	}
	ch := o.channel()
	if ch == nil || (o.Kind == relay.Merge || o.Level) && !o.keepsUp(ch) {
		return relay.Reply{}
	}
	at, first := o.locate(ch)
	if at == nil {
		return first
	}
	if key, found := o.findProof(at.feed); key != nil && key.passable() {
		at, first.Proved, first.Skew = key, true, found-o.Position-o.Ahead
		o.Position += first.Skew
	}
	if !record.Pin(at.Segment) {
		return relay.Reply{}
	}
	ch.Request(at.Start, 0)
	defer o.move(nil)
	o.Reply(first)
	o.from, o.began, o.idle = max(o.Position+o.Ahead, at.Start), time.Now(), time.Now()
	for {
		o.move(at)
		next := o.pump(at)
		record.Unpin(at.Segment)
		if next == nil {
			o.p.mu.Lock()
			defer o.p.mu.Unlock()
			return relay.Reply{Node: at.feed.source}
		}
		at = next
		if at.Gap {
			o.Gap()
			o.from, o.began = at.Start-relayLead, time.Now()
		}
	}
}

func (o *outflow) move(to *place) {
	o.p.mu.Lock()
	defer o.p.mu.Unlock()
	if f := o.cursor.feed; f != nil {
		f.ch.counts.BytesToNeighbours += uint64(o.sent)
	}
	o.sent = 0
	o.cursor.move(to)
}

// channel returns ours only if it has the asker's URL and media.
func (o *outflow) channel() *channel {
	p := o.p
	if o.Kind == relay.Origin || p.bypass.All() {
		return nil
	}
	p.mu.Lock()
	ch := p.channels[channelKey(o.Path, o.Query)]
	running := ch != nil && ch.live != nil && o.Kind != relay.Past && (ch.live.begun || ch.live.connected || ch.live.source != "")
	p.mu.Unlock()
	// The asker has checked its viewer, but a new session with the origin needs credentials of
	// its own. If the origin is slower for us than for the asker, that had better go there itself.
	if o.Fetch && !running && !climbs(o.Path) {
		user := identity{agent: o.Agent}
		if len(o.Login) == 2 {
			user.login = url.UserPassword(o.Login[0], o.Login[1])
		}
		ctx, cancel := context.WithTimeout(o.ctx, min(o.Patience, originTimeout))
		defer cancel()
		if checked, err := p.check(ctx, o.Path, o.Query, user); err == nil {
			ch = checked
		} else if o.Kind == relay.Past {
			o.Fetch = false
		} else {
			return nil
		}
	}
	if ch == nil || ch.Key() != o.Channel {
		return nil
	}
	return ch
}

// findProof returns the key frame before the asker's last packet, or nil, and our position for that packet.
func (o *outflow) findProof(f *feed) (*place, time.Duration) {
	if o.Proof == nil {
		return nil, 0
	}
	key, at := record.FindPayload(f.timeline, o.Proof, o.Position+o.Ahead, originSlack)
	return f.at(key), at
}

// keepsUp waits a little for our live feed to get as far as the asker's. After a
// freeze, a session with the origin may stand still or bring old packets.
func (o *outflow) keepsUp(ch *channel) bool {
	for range record.PeerSlack / levelInterval {
		o.p.mu.Lock()
		f := ch.live
		o.p.mu.Unlock()
		if f != nil && f.reached() > max(o.Position+o.Ahead-2*nearby, 0) {
			if key, _ := o.findProof(f); key != nil || o.Proof == nil {
				return true
			}
		}
		pause.For(o.ctx, levelInterval)
	}
	return false
}

// locate returns the key frame to begin with, or nil.
func (o *outflow) locate(ch *channel) (*place, relay.Reply) {
	o.p.mu.Lock()
	defer o.p.mu.Unlock()
	live, position, merge := ch.live, o.Position, o.Kind == relay.Merge
	switch {
	case o.Kind == relay.Past:
		if at := ch.held(position); position != 0 && at != nil && at.passable() {
			return at, relay.Reply{OK: true, Hit: true}
		}
		if !o.Fetch || position == 0 {
			return nil, relay.Reply{}
		}
	case live != nil && live.source != "":
		return nil, relay.Reply{Node: live.source}
	case merge && (live == nil || !live.connected || live.merging), (merge || o.Proof != nil) && o.p.stalled(),
		live == nil && !o.Fetch, live != nil && live.begun && !live.connected:
		return nil, relay.Reply{}
	default:
		position = 0
	}
	at, f, started := ch.fromUpstream(position, o.Playseek, true)
	switch {
	case f == nil:
		return nil, relay.Reply{}
	case at == nil || f.source != "":
		return nil, relay.Reply{Node: f.source, Refused: errors.Is(f.err, errNoPosition)}
	case position == 0 && o.Position != 0:
		at = cmp.Or(f.at(f.timeline.KeyBefore(o.Position)), f.at(f.timeline.KeyFrom(0)), at)
	}
	return at, relay.Reply{OK: true, Hit: !started, Hops: f.distance()}
}

// pump sends a pinned segment, and returns the next one pinned, or nil.
func (o *outflow) pump(at *place) *place {
	o.Begin(at.Segment)
	for offset := 0; o.ctx.Err() == nil; {
		packets, whole := at.Media.View()
		due := time.Duration(math.MaxInt64)
		if o.Kind == relay.Past {
			due = o.from + time.Since(o.began) + relayLead
		}
		length, bytes := o.Send(packets[offset:], due)
		offset, o.sent = offset+length, o.sent+bytes
		if length > 0 || offset < len(packets) {
			o.idle = time.Now()
		}
		if length > 0 && offset < len(packets) {
			continue
		}
		if whole && offset == len(packets) {
			if next, awaited := o.after(at); !awaited {
				return next
			}
		}
		o.watch(at.feed)
		pause.For(o.ctx, relayInterval)
	}
	return nil
}

// after pins the segment that follows one, if the peer may have it. It is awaited while the feed is between two sources.
func (o *outflow) after(at *place) (next *place, awaited bool) {
	f, past := at.feed, o.Kind == relay.Past
	o.p.mu.Lock()
	ended, relayed := f.ended, f.source != ""
	o.p.mu.Unlock()
	s, gone := f.timeline.After(at.Segment)
	if s == nil {
		return nil, past && f.from == 0 && !ended && !gone
	}
	if o.p.bypass.All() || !past && relayed || !f.at(s).passable() || !record.Pin(s) {
		return nil, false
	}
	return f.at(s), false
}

// watch tells the peer when a quiet feed has lost the origin. Our heartbeats say only that we live.
func (o *outflow) watch(f *feed) {
	if time.Since(o.probed) > quietLife {
		o.quiet = minQuiet
	}
	if time.Since(o.idle) < o.quiet {
		return
	}
	o.p.mu.Lock()
	connected, relayed := f.connected, f.source != ""
	o.p.mu.Unlock()
	reached := f.reached()
	if connected && (relayed || f.ch.originAnswers(o.ctx)) {
		o.quiet = min(2*o.quiet, originTimeout)
	} else if reached == f.reached() {
		o.Away()
	}
	o.idle, o.probed = time.Now(), time.Now()
}

// passable reports whether a peer may be sent a segment. The past that another has
// yet to send us might have to come from the asker, and each would wait for the other.
func (at *place) passable() bool {
	_, whole := at.Media.View()
	return whole || !at.Media.Relayed || at.feed.from == 0
}
