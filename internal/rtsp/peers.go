package rtsp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"slwcache/internal/cluster/peer"
	"slwcache/internal/pause"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/redact"
	"slwcache/internal/rtsp/record"
	"slwcache/internal/rtsp/relay"
	"slwcache/internal/units"
)

// Peers is the proxy's view of its cluster.
type Peers interface {
	peer.Transport
	Self() string
	Announce(state []byte)
	// Peers yields the usable peers, nearest first, with what each last announced.
	Peers(yield func(node string, distance time.Duration, state []byte) bool)
}

// cluster is the proxy's dealings with its peers.
type cluster struct {
	p    *Proxy
	node *peer.Node
}

func joinCluster(p *Proxy) *cluster {
	c := &cluster{p, peer.New(p.cfg.Peers, p.servePeer)}
	p.working.Go(c.gossip)
	p.working.Go(c.compareOrigins)
	return c
}

// ask puts a question. The caller closes the inflow if it is OK.
func (c *cluster) ask(ctx context.Context, node string, q relay.Question) (*relay.Inflow, error) {
	in, err := relay.Ask(ctx, c.node, node, c.p.now, q)
	c.report(ctx, node, err)
	return in, err
}

// report says why a peer does not supply a feed, if an error is the reason.
func (c *cluster) report(ctx context.Context, node string, err error) {
	if err == nil || ctx.Err() != nil {
		return
	}
	reason := "peer_failed"
	if errors.Is(err, relay.ErrAway) {
		reason = "peer_lost_origin"
	}
	c.p.warn(reason, units.Printable(fmt.Sprintf("fetching without %s: %s", node, redact.Error(err))), "")
}

// hear tells the policy what the peers have announced, and returns their names.
func (c *cluster) hear() (nodes []string) {
	var heard []timeshift.Peer
	for node, state := range c.announcements {
		if summary, err := timeshift.ParseSummary(state); err == nil {
			heard, nodes = append(heard, timeshift.Peer{Name: node, Summary: summary}), append(nodes, node)
		}
	}
	now := c.p.now()
	c.p.cfg.Timelines.Policy(func(policy *timeshift.Cache) { policy.SetPeers(now, heard) })
	return nodes
}

func (c *cluster) announcements(yield func(node string, state []byte) bool) {
	c.p.cfg.Peers.Peers(func(node string, _ time.Duration, state []byte) bool { return yield(node, state) })
}

func (c *cluster) gossip() {
	for going := true; going; going = pause.For(c.p.ctx, sweepInterval) {
		c.hear()
		var state []byte // none in pass-through, so that nobody asks
		if !c.p.bypass.All() {
			c.p.cfg.Timelines.Policy(func(policy *timeshift.Cache) { state = policy.Summary().Encode() })
		}
		c.p.cfg.Peers.Announce(state)
	}
}

// compareOrigins asks each peer now and then. Nodes whose origins differ
// do not know each other's channels, so they might never ask anything else.
func (c *cluster) compareOrigins() {
	p, asked := c.p, map[string]bool{}
	for began := p.now(); pause.For(p.ctx, sweepInterval); {
		if p.now()-began >= compareInterval {
			began = p.now()
			clear(asked)
		}
		var others []string
		for node, state := range c.announcements {
			if asked[node] || len(state) == 0 {
				continue
			}
			in, err := relay.Ask(p.ctx, c.node, node, p.now, relay.Question{Kind: relay.Origin, Origin: p.origin})
			asked[node] = err == nil
			if err != nil {
				continue
			}
			in.Close()
			if in.OtherOrigin {
				others = append(others, units.Printable(node))
			}
		}
		if others != nil {
			p.warn("other_origin", fmt.Sprintf("a peer (%s) has another RTSP origin than %s or spells it differently, so both fetch each channel",
				strings.Join(others, ", "), p.cfg.Origin.Host), "give each node the same --rtsp-origin")
		}
	}
}

// route returns the peer to ask for a position, 0 being live, and whether
// it should go to the origin for it. It returns "" if we should.
func (c *cluster) route(ch *channel, position time.Duration, asked []string) (node string, fetch bool) {
	usable := c.hear()
	c.p.mu.Lock()
	defer c.p.mu.Unlock()
	except := append(ch.refusing(position), asked...)
	var way timeshift.Way
	var recorder string
	c.p.cfg.Timelines.Policy(func(policy *timeshift.Cache) {
		way, node = policy.Route(ch.Key(), cmp.Or(position, timeshift.Live), except...)
		_, recorder = policy.Route(ch.Key(), timeshift.Live, except...)
	})
	if ch.live != nil {
		recorder = ch.live.source
	}
	// The node that records the channel may hold more than we have heard.
	if position != 0 && way != timeshift.ToWindow && slices.Contains(usable, recorder) && !slices.Contains(except, recorder) {
		return recorder, recorder == node
	}
	return node, way == timeshift.ToRoom
}

// refusal is a peer's word that it lacks some positions, whatever it has announced.
type refusal struct {
	node     string
	from, to time.Duration // timeshift.Live is the last
	until    time.Duration
}

// refusing returns the peers that have lately declined a position, 0 being live. It needs the proxy's lock.
func (ch *channel) refusing(position time.Duration) (nodes []string) {
	now, position := ch.p.now(), cmp.Or(position, timeshift.Live)
	ch.refusals = slices.DeleteFunc(ch.refusals, func(r refusal) bool { return r.until < now })
	for _, r := range ch.refusals {
		if r.from-position < record.PeerSlack && position-r.to < record.PeerSlack {
			nodes = append(nodes, r.node)
		}
	}
	return nodes
}

// noteRefusal notes that a peer has declined a position, 0 being live.
func (ch *channel) noteRefusal(node string, position time.Duration) {
	position = cmp.Or(position, timeshift.Live)
	ch.avoid(refusal{node, position, position, ch.p.now() + refusalLife})
}

func (ch *channel) avoid(r refusal) {
	ch.p.mu.Lock()
	defer ch.p.mu.Unlock()
	ch.refusals = append(ch.refusals[max(len(ch.refusals)+1-maxRefusals, 0):], r)
}
