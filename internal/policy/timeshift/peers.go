package timeshift

import (
	"cmp"
	"math"
	"slices"
	"time"
)

const (
	maxPeers         = 64               // the nearest; further ones are ignored
	stale            = 4 * time.Second  // how far a running window may be ahead of its summary
	transit          = 10 * time.Second // of a copy, kept for those who watch it
	transitPieces    = 2                // the newest of a copy, from which a viewer can start
	takeOverInterval = time.Second      // lets the others hear of one before the next
)

// Peer is another node, and the last that was heard from it.
type Peer struct {
	Name    string
	Summary Summary
}

// held is a window on a node.
type held struct {
	span
	node string
}

// compareAge is negative if a opened before b. No two nodes' windows are equal.
func compareAge(a, b held) int {
	return cmp.Or(cmp.Compare(a.Opened, b.Opened), cmp.Compare(a.node, b.node))
}

// compareRank is negative if a, not b, keeps the pieces that both have. Only a
// term changes, and only upwards, so stale knowledge can make two nodes keep a
// piece but cannot make each leave it to the other.
func compareRank(a, b held) int { return cmp.Or(cmp.Compare(b.Term, a.Term), compareAge(a, b)) }

// Source says what fills a window.
type Source struct {
	From    time.Duration // the position of its first piece
	Live    bool          // it follows the broadcast
	Relayed bool          // it comes from a peer, not from the origin
}

// SetSource is called after Open, and again if the feed turns elsewhere.
func (w *Window) SetSource(s Source) {
	w.source = s
	if len(w.pieces) == 0 && !w.slid {
		w.head = s.From
	}
	if !s.Relayed {
		w.term = max(w.term, 1)
	}
	// A channel stays with its owner from one programme to the next.
	for _, other := range w.cache.windows {
		if s.Live && other.source.Live && other.programme.Key == w.programme.Key {
			w.term = max(w.term, other.term)
		}
	}
	w.findRivals()
}

// SetPeers replaces all that the cache knows of other nodes, which come
// nearest first. It evicts nothing.
func (c *Cache) SetPeers(now time.Duration, peers []Peer) {
	c.peers = slices.Clone(peers[:min(len(peers), maxPeers)])
	c.elsewhere = map[Key][]held{}
	for _, n := range c.peers {
		for _, s := range n.Summary.spans {
			if s.Key != 0 {
				c.elsewhere[s.Key] = append(c.elsewhere[s.Key], held{s, n.Name})
			}
		}
	}
	for _, w := range c.windows {
		w.findRivals()
	}
	if (now-c.tookOver).Abs() >= takeOverInterval && c.takeOver() {
		c.tookOver = now
	}
}

func (w *Window) held() held { return held{w.span(), w.cache.config.Name} }

func (w *Window) findRivals() {
	w.rivals, w.owner, w.duplicate = w.rivals[:0], nil, false
	if w.cache.config.Mode == CfA {
		return
	}
	own := w.held()
	others := w.cache.elsewhere[own.Key]
	for i, h := range others {
		if compareRank(h, own) >= 0 {
			continue
		}
		w.rivals = append(w.rivals, h.span)
		if own.onAir() && h.onAir() && (w.owner == nil || compareRank(h, *w.owner) < 0) {
			w.owner = &others[i]
		}
	}
	w.checkOldest()
}

// checkOldest notes whether a peer keeps the window's oldest piece.
func (w *Window) checkOldest() {
	position := w.head
	if len(w.pieces) > 0 {
		// Its middle, since two feeds from the origin need not agree on the edges.
		position = w.pieces[0].from + (w.pieces[0].to-w.pieces[0].from)/2
	}
	w.duplicate = slices.ContainsFunc(w.rivals, func(s span) bool { return s.covers(position) })
}

// Copy reports whether a peer keeps this stretch, which puts it in part L2.
// Other windows are in L1. Under CfA nothing counts as a copy.
func (w *Window) Copy() bool { return w.owner != nil || w.duplicate }

// shed drops what CfS does not store: the pieces of a copy that its viewers have passed.
func (w *Window) shed() {
	for w.cache.config.Mode == CfS && len(w.pieces) > transitPieces && w.pieces[0].to <= w.rear() && w.duplicate {
		w.cache.evictOldest(w)
	}
}

// takeOver makes this node the owner of one live channel that it has anyway,
// if the present owner is left with more memory for each channel than before
// and this node has no less. Otherwise the node whose viewers came first would
// keep all channels, and the others' memory would hold copies.
func (c *Cache) takeOver() bool {
	share := map[string]float64{}
	for _, n := range c.peers {
		feeds := n.Summary.feeds()
		for _, s := range n.Summary.spans {
			if s.onAir() && !s.Copy && c.ownsLive(s.Key) {
				feeds-- // it has yet to hear
			}
		}
		share[n.Name] = float64(n.Summary.capacity) / float64(max(feeds, 1))
	}
	minShare := float64(c.config.Capacity) / float64(c.Summary().feeds()+1)
	var best *Window
	for _, w := range c.windows {
		if w.owner == nil || w.owner.Copy || w.owner.Term == math.MaxUint16 || len(w.viewers) == 0 {
			continue
		}
		// Nodes prefer different channels, so that they seldom take the same one.
		if s := share[w.owner.node]; s < minShare || s == minShare && best != nil &&
			affinity(w.programme.Key, c.config.Name) > affinity(best.programme.Key, c.config.Name) {
			best, minShare = w, s
		}
	}
	if best == nil {
		return false
	}
	best.term, best.part = best.owner.Term+1, partS
	best.findRivals()
	return true
}

func (c *Cache) ownsLive(key Key) bool {
	return slices.ContainsFunc(c.windows, func(w *Window) bool {
		return w.programme.Key == key && w.source.Live && !w.finished && w.owner == nil
	})
}

// Twin names a peer from which this live window should be fed instead of
// the origin, because both fetch the channel and the peer began first.
// It returns "" if there is none, but for those left out.
func (w *Window) Twin(except ...string) (node string) {
	first := w.held()
	if !first.onAir() || first.Relayed {
		return ""
	}
	for _, h := range w.cache.elsewhere[first.Key] {
		if h.onAir() && !h.Relayed && compareAge(h, first) < 0 && !slices.Contains(except, h.node) {
			first, node = h, h.node
		}
	}
	return node
}
