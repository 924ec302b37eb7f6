// Package peersource has one node of a cluster fetch each channel, and the others borrow it from
// that owner. A node that cannot borrow fetches for itself, and goes on asking.
//
// Each loan is one stream of the peer protocol: a request, the owner's offer, a start, and
// then the channel from a key frame. A stream that closes has declined, or given up.
package peersource

import (
	"crypto/sha256"
	"encoding/binary"
	"sync"

	"slwcache/internal/cluster/peer"
	"slwcache/internal/front"
	"slwcache/internal/tv"
	"slwcache/internal/tv/tuner"
)

// The kinds of message.
const (
	requestMessage byte = iota // a Request
	offerMessage               // the owner has the channel, and has opened nothing yet
	startMessage
	dataMessage // with no bytes, it says that the source is only pausing
	breakMessage
	titleMessage
	limitMessage // the provider allows no further connection
)

// Digest names an address, and shows nothing of it.
type Digest [sha256.Size]byte

// DigestOf is the same on every node.
func DigestOf(a tv.Address) Digest { return sha256.Sum256([]byte(tuner.Key(a))) }

// Request asks for a channel.
type Request struct {
	Digest Digest
	Group  string // the URL, if it is multicast
}

// Link is the front's view of the cluster.
type Link interface {
	peer.Transport
	// Owner returns the node that keeps a number, or "" if this one should.
	Owner(number uint64) (node string)
}

// Config sets up a Node.
type Config struct {
	Link Link
	// Source is how this node fetches for itself.
	Source tv.Source
	// Find returns a channel only if this node's own list or multicast settings allow it.
	Find func(Request) (*tuner.Channel, bool)
	// Limit is as the tuner's. One node owns all the channels of a provider with a limit, and so keeps that for the cluster.
	Limit func(tv.Address) (provider string, most int)
	// PassThrough reports whether the node neither lends nor borrows.
	PassThrough func() bool
	Warnings    *front.Warnings
}

// Node is safe for concurrent use.
type Node struct {
	cfg  Config
	node *peer.Node

	mu       sync.Mutex
	borrowed map[Digest]int // these are lent to nobody, so that loans make no ring
}

// New begins to serve the other nodes.
func New(cfg Config) *Node {
	n := &Node{cfg: cfg, borrowed: map[Digest]int{}}
	n.node = peer.New(cfg.Link, n.lend)
	return n
}

// Close ends every loan.
func (n *Node) Close() { _ = n.node.Close() } // the cluster may have closed the link

// provider is "" unless the address counts against a provider's limit.
func (n *Node) provider(a tv.Address) string {
	if name, most := n.cfg.Limit(a); most > 0 && !a.Multicast() {
		return name
	}
	return ""
}

// owner is "" for this node.
func (n *Node) owner(a tv.Address) string {
	d := DigestOf(a)
	if provider := n.provider(a); provider != "" {
		d = sha256.Sum256([]byte(provider))
	}
	return n.cfg.Link.Owner(binary.BigEndian.Uint64(d[:]))
}

func (n *Node) noteLoan(d Digest, change int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.borrowed[d] += change; n.borrowed[d] == 0 {
		delete(n.borrowed, d)
	}
}

func (n *Node) borrows(d Digest) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.borrowed[d] > 0
}
