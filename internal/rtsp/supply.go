package rtsp

import (
	"context"
	"errors"
	"time"

	"slwcache/internal/pause"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/rtsp/relay"
)

// supply records from peers and the origin in turn, until the origin fails.
func (f *feed) supply(ctx context.Context) error {
	if f.p.cluster == nil || f.private {
		return f.session(ctx)
	}
	var in *relay.Inflow
	switch {
	case f.rec.Count() > 0: // the origin has failed us, but perhaps not the peer that we had
		in, _ = f.ask(ctx, f.former, f.question(false))
	case !f.direct:
		in = f.search(ctx, nil)
	}
	for {
		for in != nil && in.OK {
			in = f.follow(ctx, in)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if in != nil && in.Refused {
			return errNoPosition
		}
		f.setSource("")
		var err error
		in, err = f.fetch(ctx)
		if in == nil {
			return err
		}
	}
}

// question asks for what the feed needs next, from the key frame that it last had.
func (f *feed) question(fetch bool) relay.Question {
	ch := f.ch
	q := relay.Question{Kind: relay.Live, Origin: f.p.origin, Channel: ch.Key(), Path: ch.path, Query: ch.query, Position: f.from, Playseek: f.playseek, Fetch: fetch}
	if f.from != 0 {
		q.Kind = relay.Past
	}
	if last, group := f.rec.Last(); last != nil {
		q.Position, q.Ahead, q.Proof = group, last.At()-group, last.Payload()
	}
	f.p.mu.Lock()
	defer f.p.mu.Unlock()
	q.Patience = ch.patience()
	if fetch {
		q.Agent = ch.user.agent
	}
	if login := ch.user.login; fetch && login != nil {
		password, _ := login.Password()
		q.Login = []string{login.Username(), password}
	}
	return q
}

// ask returns nil if there is no such peer, and an error too if it has failed.
func (f *feed) ask(ctx context.Context, node string, q relay.Question) (*relay.Inflow, error) {
	if node == "" || node == f.p.cfg.Peers.Self() {
		return nil, nil
	}
	f.setSource(node)
	return f.p.cluster.ask(ctx, node, q)
}

// search finds a peer that supplies the feed or has the origin's refusal, or
// returns nil. It waits for one silent peer at most, as a viewer is waiting too.
func (f *feed) search(ctx context.Context, asked []string) *relay.Inflow {
	node, fetch := f.p.cluster.route(f.ch, f.seek, asked)
	for range maxAsked {
		began := time.Now()
		in, err := f.ask(ctx, node, f.question(fetch))
		asked = append(asked, node)
		switch {
		case in != nil && (in.OK || in.Refused):
			return in
		case in != nil:
			f.ch.noteRefusal(node, f.seek)
		case err == nil || time.Since(began) > maxSearch:
			return nil
		}
		if in != nil && in.Node != "" && f.from == 0 {
			node, fetch = in.Node, true
		} else {
			node, fetch = f.p.cluster.route(f.ch, f.seek, asked)
		}
	}
	return nil
}

// follow records from a peer, and returns the next one, or nil for the origin.
// It leaves a peer that has lost the origin as soon as we find that we have not.
func (f *feed) follow(ctx context.Context, in *relay.Inflow) *relay.Inflow {
	p, before := f.p, f.rec.Count()
	p.mu.Lock()
	f.connected, f.hops, f.peerHad, f.former = true, min(max(in.Hops, 0), maxHops)+1, in.Hit, in.Peer()
	p.mu.Unlock()
	err := in.Record(f.rec, func() bool { return f.ch.originAnswers(ctx) })
	in.Close()
	if ended := f.rec.End(); ended != 0 {
		f.seek = ended + time.Millisecond
	}
	f.setConnected(false, 1)
	if errors.Is(err, relay.ErrAway) {
		f.ch.avoid(refusal{in.Peer(), f.seek, timeshift.Live, p.now() + originTimeout}) // until then it takes its session for a good one
	}
	p.cluster.report(ctx, in.Peer(), err)
	switch {
	case ctx.Err() != nil, f.rec.Count() == before:
		return nil
	case f.from != 0:
		f.timeline.Finish() // or the policy would expect the position in this window
		return f.search(ctx, []string{in.Peer()})
	}
	// Unless it has named another, the origin is the quickest. Nodes that all turn there merge afterwards.
	q := f.question(false)
	q.Level = true
	next, _ := f.ask(ctx, in.Node, q)
	return next
}

// fetch records from the origin. It ends without a failure, and returns a
// peer, once that has been found to fetch the same live channel.
func (f *feed) fetch(ctx context.Context) (*relay.Inflow, error) {
	if f.from != 0 {
		return nil, f.session(ctx)
	}
	alone, leave := context.WithCancel(ctx)
	found := make(chan *relay.Inflow)
	go func() {
		var in *relay.Inflow
		for in == nil && pause.For(alone, mergeInterval) {
			in = f.merge(ctx)
		}
		leave()
		found <- in
	}()
	err := f.session(alone)
	leave()
	return <-found, err
}

// merge has the twin agree before we leave the origin, so that no packet is lost.
func (f *feed) merge(ctx context.Context) *relay.Inflow {
	p, twin := f.p, ""
	p.mu.Lock()
	if f.connected && !p.stalled() {
		twin = f.timeline.Twin(f.ch.refusing(0)...)
	}
	f.merging = twin != ""
	p.mu.Unlock()
	if twin == "" {
		return nil
	}
	q := f.question(false)
	q.Kind = relay.Merge
	if f.declined >= maxProofs {
		q.Proof = nil
	}
	in, err := p.cluster.ask(ctx, twin, q)
	switch {
	case err != nil:
		p.cluster.hear()
	case in.OK:
		f.declined = 0
		f.setSource(twin)
	default:
		f.declined++
		f.ch.noteRefusal(twin, 0)
		in = nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	f.merging = false
	return in
}
