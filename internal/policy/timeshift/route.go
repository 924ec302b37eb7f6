package timeshift

import (
	"math"
	"slices"
	"strconv"
	"time"
)

// Live is the position of a viewer who asks for no shift.
const Live time.Duration = math.MaxInt64

// enoughRoom is the part of the best node's room that makes another as good.
// Among those the channel decides, so that nodes with slightly different
// knowledge agree, and programmes that start together spread out.
const enoughRoom = 0.75

// Way is how a request is served.
type Way int

// The ways, of which two go to a peer.
const (
	Here     Way = iota // a window of this node has the position
	ToWindow            // a peer's window has it
	ToRoom              // nobody has it, and a peer should fetch it
	ToOrigin            // nobody has it, and this node should fetch it
)

// Route says where a viewer's request for a position of a channel goes, and
// names the peer if it goes to one. A peer's request must not be
// routed again: it is served here or from the origin. Some peers may be left out.
func (c *Cache) Route(key Key, position time.Duration, except ...string) (way Way, node string) {
	for _, w := range c.windows {
		if w.programme.Key == key && w.span().covers(position) {
			return Here, ""
		}
	}
	node = c.holder(key, position, except)
	if node != "" {
		return ToWindow, node
	}
	if key != 0 && (position == Live || c.config.Mode == CfE) {
		node = c.elect(key, position == Live, except)
		if node != c.config.Name {
			return ToRoom, node
		}
	}
	return ToOrigin, ""
}

// holder is the nearest peer that keeps a position, or else that has a copy.
func (c *Cache) holder(key Key, position time.Duration, except []string) (node string) {
	for _, h := range c.elsewhere[key] {
		// What a relay has yet to receive may have to come from this very node.
		if !h.covers(position) || h.Relayed && position >= h.To || slices.Contains(except, h.node) {
			continue
		}
		if !h.Copy {
			return h.node
		}
		if node == "" {
			node = h.node
		}
	}
	return node
}

// elect chooses the node that fetches a channel. For a live one it disregards
// room, so that all nodes choose alike even if they ask at the same moment.
func (c *Cache) elect(key Key, live bool, except []string) (node string) {
	nodes := append([]Peer{{c.config.Name, c.Summary()}}, c.peers...)
	nodes = slices.DeleteFunc(nodes, func(n Peer) bool { return slices.Contains(except, n.Name) })
	roomiest := 0.0
	for _, n := range nodes {
		roomiest = max(roomiest, n.Summary.prospect())
	}
	node = c.config.Name
	var best Key
	for _, n := range nodes {
		if room := n.Summary.prospect(); room == 0 || !live && room < enoughRoom*roomiest {
			continue
		}
		if a := affinity(key, n.Name); a > best {
			node, best = n.Name, a
		}
	}
	return node
}

// prospect weighs the room that one more window would find. Memory in use counts
// too, for less, since finished windows drain while the new one grows.
func (s Summary) prospect() float64 {
	return (float64(s.capacity) + float64(s.room)/2) / float64(s.feeds()+1)
}

// affinity orders the nodes for a channel, as in rendezvous hashing.
func affinity(key Key, node string) Key {
	return KeyOf(strconv.FormatUint(uint64(key), 16) + " " + node)
}
