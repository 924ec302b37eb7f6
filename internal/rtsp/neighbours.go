package rtsp

import (
	"cmp"
	"context"
	"maps"
	"net"
	"slices"
	"time"

	"slwcache/internal/pause"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/units"
)

// Neighbours is the proxy's view of its cluster. The listener yields the
// connections that the other nodes' proxies dial.
type Neighbours interface {
	net.Listener
	Self() string
	Dial(ctx context.Context, node string) (net.Conn, error)
	// Failed leaves a node out of Neighbours for a short while.
	Failed(node string)
	Announce(state []byte)
	// Neighbours yields the usable nodes, nearest first, with what each last announced.
	Neighbours(yield func(node string, distance time.Duration, state []byte) bool)
}

// refusal is a neighbour's word that it lacks a position, whatever it has announced.
type refusal struct {
	node            string
	position, until time.Duration
}

// learn tells the policy what the neighbours hold, leaving some out. It needs the proxy's lock.
func (p *Proxy) learn(skip func(node string) bool) {
	var known []timeshift.Neighbour
	for _, n := range p.heard {
		if skip == nil || !skip(n.Name) {
			known = append(known, n)
		}
	}
	p.policy.SetNeighbours(p.now(), known)
}

// hear reads the announcements. It takes the proxy's lock.
func (p *Proxy) hear() {
	var heard []timeshift.Neighbour
	p.cfg.Neighbours.Neighbours(func(node string, _ time.Duration, state []byte) bool {
		if summary, err := timeshift.ParseSummary(state); err == nil {
			heard = append(heard, timeshift.Neighbour{Name: node, Summary: summary})
		}
		return true
	})
	p.mu.Lock()
	defer p.mu.Unlock()
	p.heard = heard
	p.learn(nil)
}

func (p *Proxy) gossip() {
	if p.hear(); p.bypass.All() {
		p.cfg.Neighbours.Announce(nil) // so that nobody asks
		return
	}
	p.mu.Lock()
	summary := p.policy.Summary()
	p.mu.Unlock()
	p.cfg.Neighbours.Announce(summary.Encode())
}

// compareOrigins asks each neighbour now and then. Nodes whose origins differ
// do not know each other's channels, so they might never ask anything else.
func (p *Proxy) compareOrigins() {
	type comparison struct {
		at      time.Duration
		differs bool
	}
	last := map[string]comparison{}
	for pause.For(p.ctx, sweepStep) {
		maps.DeleteFunc(last, func(_ string, c comparison) bool { return p.now()-c.at > 2*compareStep })
		p.mu.Lock()
		heard := p.heard
		p.mu.Unlock()
		for _, n := range heard {
			if p.now()-last[n.Name].at < compareStep {
				continue
			}
			in, err := p.inquire(p.ctx, n.Name, question{Kind: askOrigin, Origin: p.origin})
			if err != nil {
				continue
			}
			if in.close(); in.OtherOrigin && !last[n.Name].differs {
				p.cfg.Log.Warn().Str("node", units.Printable(n.Name)).Str("origin", p.cfg.Origin.Host).
					Msg("a neighbour has another RTSP origin or spells it differently, so both fetch each channel: give each node the same URL")
			}
			last[n.Name] = comparison{p.now(), in.OtherOrigin}
		}
	}
}

// route returns the neighbour to ask for a position, 0 being live, and whether
// it should go to the origin for it. It returns "" if we should.
func (p *Proxy) route(ch *channel, position time.Duration, asked []string) (node string, fetch bool) {
	p.hear()
	p.mu.Lock()
	defer p.mu.Unlock()
	refusing := p.refusing(ch, position)
	skip := func(node string) bool { return slices.Contains(asked, node) || refusing(node) }
	p.learn(skip)
	defer p.learn(nil)
	way, node := p.policy.Route(ch.key, cmp.Or(position, timeshift.Live))
	if position != 0 && way != timeshift.ToWindow {
		// The node that records the channel may hold more than we have heard.
		_, recorder := p.policy.Route(ch.key, timeshift.Live)
		if ch.live != nil {
			recorder = ch.live.source
		}
		usable := slices.ContainsFunc(p.heard, func(n timeshift.Neighbour) bool { return n.Name == recorder })
		if usable && !skip(recorder) {
			return recorder, recorder == node
		}
	}
	return node, way == timeshift.ToRoom
}

// refusing returns a test for the nodes that have lately declined a position. It needs the proxy's lock.
func (p *Proxy) refusing(ch *channel, position time.Duration) func(node string) bool {
	now := p.now()
	ch.refusals = slices.DeleteFunc(ch.refusals, func(r refusal) bool { return r.until < now })
	return func(node string) bool {
		return slices.ContainsFunc(ch.refusals, func(r refusal) bool { return r.node == node && (r.position-position).Abs() < spliceSlack })
	}
}

// noteRefusal notes that a neighbour has declined a position.
func (p *Proxy) noteRefusal(ch *channel, node string, position time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(ch.refusals) < maxRefusals {
		ch.refusals = append(ch.refusals, refusal{node, position, p.now() + refusalLife})
	}
}
