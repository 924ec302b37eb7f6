// Package peers is the HTTP front as a node of a cluster: it fetches segments from
// their owners, and serves its own. Each exchange is one stream of the peer protocol:
// a request, then a head, the body and an end. A stream that closes sooner has declined.
package peers

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/cluster/peer"
	"slwcache/internal/web/origin"
	"slwcache/internal/web/rewind"
	"slwcache/internal/web/share"
)

const (
	maxWindows = 180 // that a node announces
	// windowsLife is how long the announcement of a node that has gone is remembered.
	windowsLife = 30 * time.Second
)

// The kinds of message.
const (
	segmentMessage     byte = iota // a request, as a segmentRequest
	recordedMessage                // a request, as a rewind.Tag
	headMessage                    // a share.PeerResponse without its body
	dataMessage                    // some of the body
	endMessage                     // the body is whole
	disownedMessage                // the node is not the number's owner, though it may answer
	otherOriginMessage             // it declines, since it would fetch from elsewhere
)

// segmentRequest is a viewer's request, and what the node that sends it would fetch for it.
type segmentRequest struct {
	Dialled   netip.AddrPort
	Host, URI string
	Header    http.Header
	share.PeerRequest
}

// epoch stands for the moment of sending in a request's times, so that the nodes' clocks need not agree.
var epoch = time.Unix(0, 0)

// Link is the front's view of the cluster.
type Link interface {
	peer.Transport
	// Owner returns the node that keeps a number, or "" if this one should.
	Owner(number uint64) (node string)
	// Disowned says that a node does not keep a number after all.
	Disowned(node string, number uint64)
	Announce(state []byte)
	// Peers yields the usable nodes, nearest first, with what they last announced.
	Peers(yield func(node string, distance time.Duration, state []byte) bool)
}

// Config sets up a Node.
type Config struct {
	Link     Link
	Account  *cache.Account
	Counters *share.Counters
	Now      func() time.Time
	Warn     func(reason, message, setting string)
	// IdleTimeout is how long an origin may pause in a body.
	IdleTimeout time.Duration
}

// Local is the rest of the front, from which peers are served.
type Local struct {
	Cache    *share.Cache
	Recorder *rewind.Recorder
	Table    func() *origin.Table
	// Intercepts reports whether this node would take a viewer's connection to an address.
	// It fetches from no other for a peer, and with nil only from its origins.
	Intercepts func(netip.AddrPort) bool
	// PassThrough reports whether the node serves nothing from its cache.
	PassThrough func() bool
}

// Node is safe for concurrent use, once it has been started.
type Node struct {
	cfg   Config
	local Local
	node  *peer.Node
	said  []rewind.Window // only Gossip uses it

	mu    sync.Mutex
	heard map[string]announcement // by node
}

type announcement struct {
	windows []rewind.Window
	at      time.Time
}

// New returns a node that must be started.
func New(cfg Config) *Node { return &Node{cfg: cfg, heard: map[string]announcement{}} }

// Start begins to serve the peers.
func (n *Node) Start(local Local) {
	n.local = local
	n.node = peer.New(n.cfg.Link, n.serve)
}

// Close ends every exchange, and closes the link.
func (n *Node) Close() { _ = n.node.Close() } // the cluster may have closed the link

// Owner returns the node that keeps a number, or "" if this one should.
func (n *Node) Owner(number uint64) string { return n.cfg.Link.Owner(number) }

// Gossip announces the windows that this node keeps for time shift, and reads its peers'.
func (n *Node) Gossip() {
	windows := n.local.Recorder.Windows()
	windows = windows[:min(len(windows), maxWindows)]
	if !slices.Equal(windows, n.said) {
		state, _ := json.Marshal(windows) // numbers alone cannot fail
		n.cfg.Link.Announce(state)
		n.said = windows
	}
	now, latest := n.cfg.Now(), map[string]announcement{}
	n.cfg.Link.Peers(func(node string, _ time.Duration, state []byte) bool {
		var windows []rewind.Window
		if json.Unmarshal(state, &windows) == nil {
			latest[node] = announcement{windows, now}
		}
		return true
	})
	n.mu.Lock()
	defer n.mu.Unlock()
	maps.DeleteFunc(n.heard, func(_ string, a announcement) bool { return now.Sub(a.at) > windowsLife })
	maps.Copy(n.heard, latest)
}

// Holds reports whether a segment is not older than a node's window, and whether
// that node is usable. The newest segments may not be announced yet.
func (n *Node) Holds(node string, tag rewind.Tag) (announced, usable bool) {
	n.mu.Lock()
	windows := n.heard[node].windows
	n.mu.Unlock()
	return slices.ContainsFunc(windows, func(w rewind.Window) bool { return w.Stream == tag.Stream && w.First <= tag.Number }), n.usable(node)
}

func (n *Node) usable(node string) (usable bool) {
	n.cfg.Link.Peers(func(other string, _ time.Duration, _ []byte) bool {
		usable = other == node
		return !usable
	})
	return usable
}

// request opens a stream and sends its first message. The end of ctx closes it.
func request[T segmentRequest | rewind.Tag](ctx context.Context, n *Node, node string, kind byte, r T) (*peer.Stream, error) {
	s, err := n.node.Open(ctx, node)
	if err != nil {
		return nil, err
	}
	if err := peer.SendValue(s, kind, r); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}
