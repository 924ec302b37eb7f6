package timeshift

import (
	"math"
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

// The ways, of which two go to a neighbour.
const (
	Here     Way = iota // a window of this node has the position
	ToWindow            // a neighbour's window has it
	ToRoom              // nobody has it, and a neighbour should fetch it
	ToOrigin            // nobody has it, and this node should fetch it
)

// Route says where a viewer's request for a position of a channel goes, and
// names the neighbour if it goes to one. A neighbour's request must not be
// routed again: it is served here or from the origin.
func (c *Cache) Route(key Key, position time.Duration) (way Way, node string) {
	for _, w := range c.windows {
		if w.programme.Key == key && w.span().covers(position) {
			return Here, ""
		}
	}
	if node = c.holder(key, position); node != "" {
		return ToWindow, node
	}
	if key != 0 && (position == Live || c.config.Mode == CfE) {
		if node = c.elect(key, position == Live); node != c.config.Name {
			return ToRoom, node
		}
	}
	return ToOrigin, ""
}

// holder is the nearest neighbour that keeps a position, or else that has a copy.
func (c *Cache) holder(key Key, position time.Duration) (node string) {
	for _, h := range c.elsewhere[key] {
		// What a relay has yet to receive may have to come from this very node.
		if !h.covers(position) || h.Relayed && position >= h.To {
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
func (c *Cache) elect(key Key, live bool) (node string) {
	nodes := append([]Neighbour{{c.config.Name, c.Summary()}}, c.neighbours...)
	most := 0.0
	for _, n := range nodes {
		most = max(most, n.Summary.prospect())
	}
	node = c.config.Name
	var best Key
	for _, n := range nodes {
		if room := n.Summary.prospect(); room == 0 || !live && room < enoughRoom*most {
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
