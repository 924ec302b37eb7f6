package rtsp

import (
	"context"
	"time"

	"slwcache/internal/pause"
)

// supply records from neighbours and the origin in turn, until the origin fails.
func (f *feed) supply(ctx context.Context, rec *recorder) error {
	if f.p.cfg.Neighbours == nil || f.private {
		return f.session(ctx, rec)
	}
	var in *inflow
	switch {
	case rec.serial > 0: // the origin has failed us, but perhaps not the neighbour that we had
		in, _ = f.ask(ctx, f.former, f.question(rec, false))
	case !f.direct:
		in = f.search(ctx, rec, nil)
	}
	for {
		for in != nil && in.OK {
			in = f.follow(ctx, rec, in)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if in != nil && in.Refused {
			return errNoPosition
		}
		f.setSource("")
		var err error
		if in, err = f.fetch(ctx, rec); in == nil {
			return err
		}
	}
}

// question asks for what the feed needs next, from the key frame that it last had.
func (f *feed) question(rec *recorder, fetch bool) question {
	ch := f.ch
	q := question{Kind: askLive, Channel: ch.key, Path: ch.path, Query: ch.query, Position: f.from, Playseek: f.playseek, Fetch: fetch}
	if f.from != 0 {
		q.Kind = askPast
	}
	if last, ok := rec.lastPacket(); ok {
		q.Position, q.Proof = min(rec.lastGroup(), last.at), last.payload()
		q.Ahead = last.at - q.Position
	}
	f.p.mu.Lock()
	defer f.p.mu.Unlock()
	if q.Origin = f.p.origin; fetch && ch.user != nil {
		password, _ := ch.user.Password()
		q.Login = [][]byte{[]byte(ch.user.Username()), []byte(password)}
	}
	return q
}

// ask returns nil if there is no such neighbour, and an error too if it has failed.
func (f *feed) ask(ctx context.Context, node string, q question) (*inflow, error) {
	if node == "" || node == f.p.cfg.Neighbours.Self() {
		return nil, nil
	}
	f.setSource(node)
	return f.p.ask(ctx, node, q)
}

// search finds a neighbour that supplies the feed or has the origin's refusal, or
// returns nil. It waits for one silent neighbour at most, as a viewer is waiting too.
func (f *feed) search(ctx context.Context, rec *recorder, asked []string) *inflow {
	node, fetch := f.p.route(f.ch, f.seek, asked)
	for range maxAsked {
		began := time.Now()
		in, err := f.ask(ctx, node, f.question(rec, fetch))
		switch asked = append(asked, node); {
		case in != nil && (in.OK || in.Refused):
			return in
		case in != nil:
			f.p.noteRefusal(f.ch, node, f.seek)
		case err == nil || time.Since(began) > beatStep:
			return nil
		}
		if in != nil && in.Node != "" && f.from == 0 {
			node, fetch = in.Node, true
		} else {
			node, fetch = f.p.route(f.ch, f.seek, asked)
		}
	}
	return nil
}

// follow records from a neighbour, and returns the next one, or nil for the origin.
func (f *feed) follow(ctx context.Context, rec *recorder, in *inflow) *inflow {
	p, before := f.p, rec.serial
	p.mu.Lock()
	f.connected, f.hops, f.neighbourHad, f.former = true, min(max(in.Hops, 0), maxHops)+1, in.Hit, in.node
	p.mu.Unlock()
	err := in.record(rec)
	in.close()
	f.setConnected(false, 1)
	if err != nil {
		p.neighbourFailed(ctx, in.node, err)
	}
	if rec.serial > 0 {
		f.seek = rec.ended + time.Millisecond
	}
	switch {
	case ctx.Err() != nil, rec.serial == before:
		return nil
	case f.from != 0:
		f.leaveWindow() // or the policy would expect the position in it
		return f.search(ctx, rec, []string{in.node})
	}
	// Unless it has named another, the origin is the quickest. Nodes that all turn there merge afterwards.
	q := f.question(rec, false)
	q.Level = true
	next, _ := f.ask(ctx, in.Node, q)
	return next
}

// fetch records from the origin. It ends without a failure, and returns a
// neighbour, once that has been found to fetch the same live channel.
func (f *feed) fetch(ctx context.Context, rec *recorder) (*inflow, error) {
	if f.from != 0 {
		return nil, f.session(ctx, rec)
	}
	alone, leave := context.WithCancel(ctx)
	found := make(chan *inflow)
	go func() {
		var in *inflow
		for in == nil && pause.For(alone, mergeStep) {
			in = f.merge(ctx, rec)
		}
		leave()
		found <- in
	}()
	err := f.session(alone, rec)
	leave()
	return <-found, err
}

// merge has the twin agree before we leave the origin, so that no packet is lost.
func (f *feed) merge(ctx context.Context, rec *recorder) *inflow {
	p, twin := f.p, ""
	p.mu.Lock()
	if f.connected && len(f.windows) > 0 && !p.stalled() {
		if twin = f.window().Twin(); twin != "" {
			p.learn(p.refusing(f.ch, 0))
			twin = f.window().Twin()
			p.learn(nil)
		}
	}
	f.merging = twin != ""
	p.mu.Unlock()
	if twin == "" {
		return nil
	}
	q := f.question(rec, false)
	if q.Kind = askMerge; f.declined >= maxProofs {
		q.Proof = nil
	}
	in, err := p.ask(ctx, twin, q)
	switch {
	case err != nil:
		p.hear()
	case in.OK:
		f.declined = 0
		f.setSource(twin)
	default:
		f.declined++
		p.noteRefusal(f.ch, twin, 0)
		in = nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	f.merging = false
	return in
}
