package study

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"slwcache/internal/policy/timeshift"
)

const (
	tvSideBySide = 6
	// tvLastTick leaves the latest viewer time for some waits at a change of source.
	tvLastTick = tvEnd + tvLength
)

// tvSharing is how caches side by side work: each alone, or together in a mode.
type tvSharing struct {
	together bool
	mode     timeshift.Mode
}

// tvCluster is an evening on caches side by side. Its counts are in pieces.
type tvCluster struct {
	names                             []string
	nodes                             map[string]*tvNode
	watched, fromServer, betweenPeers int
	moved                             int // times that a viewer had to turn to another window
}

func runCluster(ctx context.Context, requests []tvRequest, seed uint64, sharing tvSharing, capacity int64) (*tvCluster, error) {
	c := &tvCluster{nodes: map[string]*tvNode{}}
	for i := range tvSideBySide {
		name := fmt.Sprint("c", i+1)
		c.names = append(c.names, name)
		c.nodes[name] = &tvNode{policy: timeshift.New(timeshift.Config{Capacity: capacity, Interval: tvInterval, Mode: sharing.mode, Name: name})}
	}
	requests = slices.DeleteFunc(slices.Clone(requests), func(r tvRequest) bool { return !r.shifted() })
	random, next := rand.New(rand.NewPCG(seed, 1)), 0
	for now := time.Duration(0); now < tvLastTick && ctx.Err() == nil; now += tvTick {
		if sharing.together {
			c.gossip(now)
		}
		for ; next < len(requests) && requests[next].at <= now; next++ {
			n, p := c.nodes[c.names[random.IntN(tvSideBySide)]], requests[next].programme
			p.Key = timeshift.Key(p.Channel + 1)
			n.viewers = append(n.viewers, c.route(now, n, p, p.Start, true))
		}
		for _, name := range c.names {
			// As in the proxy, a piece goes to those who wait for it before it is stored.
			n := c.nodes[name]
			n.policy.Tick(now)
			fed := c.fetch(n)
			c.play(now, n)
			for _, f := range fed {
				f.window.Append(now, f.head-tvTick, f.head, tvPieceBytes)
			}
		}
	}
	if ctx.Err() == nil && c.watched != len(requests)*int(tvLength/tvTick) {
		return nil, errors.New("some viewers never reached the end of their programme")
	}
	return c, ctx.Err()
}

// gossip tells each node of the others. What it knows is then up to a step old.
func (c *tvCluster) gossip(now time.Duration) {
	var all []timeshift.Peer
	for _, name := range c.names {
		all = append(all, timeshift.Peer{Name: name, Summary: c.nodes[name].policy.Summary()})
	}
	for i, name := range c.names {
		c.nodes[name].policy.SetPeers(now, slices.Concat(all[i+1:], all[:i]))
	}
}

// route finds a window for a viewer or, unless it may forward, for a peer's relay.
func (c *tvCluster) route(now time.Duration, n *tvNode, p timeshift.Programme, position time.Duration, forward bool) *tvViewer {
	i := slices.IndexFunc(n.feeds, func(f *tvFeed) bool {
		// A peer must not wait for a relay, which may be waiting for that peer.
		return f.programme == p && f.tail <= position &&
			(position < f.head || position == f.head && !f.ended && (forward || f.source == nil))
	})
	if i < 0 {
		f := &tvFeed{programme: p, tail: position, head: position}
		if _, node := n.policy.Route(p.Key, position); forward && node != "" {
			f.source = c.route(now, c.nodes[node], p, position, false)
		}
		f.window = n.policy.Open(now, p, func() { f.tail += tvTick })
		f.window.SetSource(timeshift.Source{From: position, Relayed: f.source != nil})
		i, n.feeds = len(n.feeds), append(n.feeds, f)
	}
	n.policy.Request(now, p, 0)
	f := n.feeds[i]
	f.viewers++
	return &tvViewer{feed: f, cursor: f.window.Watch(position), position: position}
}

// take gives a viewer its next piece, if its window has that.
func (v *tvViewer) take() bool {
	if v.position < v.feed.tail || v.position >= v.feed.head {
		return false
	}
	v.position += tvTick
	v.cursor.Move(v.position)
	return true
}

// stranded reports whether a viewer's next piece will never be in its window.
func (v *tvViewer) stranded() bool {
	return v.position < v.feed.tail || v.feed.ended && v.position >= v.feed.head
}

// fetch brings each feed its next piece, and ends those with no use or no source left.
func (c *tvCluster) fetch(n *tvNode) (fed []*tvFeed) {
	for _, f := range n.feeds {
		switch {
		case f.ended:
		case f.head == f.programme.End || f.viewers == 0 && !f.window.Wanted() || f.source != nil && f.source.stranded():
			f.ended = true
			f.window.Finish()
			f.source.leave()
		case f.source == nil:
			c.fromServer++
			f.head, fed = f.head+tvTick, append(fed, f)
		case f.source.take():
			c.betweenPeers++
			f.head, fed = f.head+tvTick, append(fed, f)
		}
	}
	n.feeds = slices.DeleteFunc(n.feeds, func(f *tvFeed) bool { return f.ended && f.tail == f.head })
	return fed
}

// play sends each viewer a piece. One whose piece is gone is routed anew.
func (c *tvCluster) play(now time.Duration, n *tvNode) {
	for i, v := range n.viewers {
		switch p := v.feed.programme; {
		case v.position == p.End:
			v.leave()
		case v.take():
			c.watched++
		case v.stranded():
			v.leave()
			n.viewers[i] = c.route(now, n, p, v.position, true)
			c.moved++
		}
	}
	n.viewers = slices.DeleteFunc(n.viewers, func(v *tvViewer) bool { return v.feed == nil })
}

func (c *tvCluster) serverLoad() float64 { return float64(c.fromServer) / float64(c.watched) }

func (c *tvCluster) peerLoad() float64 { return float64(c.betweenPeers) / float64(c.watched) }
