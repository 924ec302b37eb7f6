package cluster

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"time"
)

const (
	avoidTime  = 2 * time.Second
	disownTime = time.Second
)

// Link is one front's view of the cluster, and a net.Listener for the
// connections that the same front on other nodes dials. That of FrontTV
// has no windows, and takes every member to have the front.
type Link struct {
	c        *Cluster
	front    int
	incoming chan net.Conn
	ctx      context.Context
	cancel   context.CancelFunc
}

func newLink(c *Cluster, front int) *Link {
	l := &Link{c: c, front: front, incoming: make(chan net.Conn)}
	l.ctx, l.cancel = context.WithCancel(c.ctx)
	return l
}

// Self is this node's name.
func (l *Link) Self() string { return l.c.name }

// Owner is the nearest holder of a number's label. It is empty when this node
// owns the piece: the label is its own, or has no usable holder. It takes no
// lock and allocates nothing.
func (l *Link) Owner(number uint64) (node string) {
	p := l.c.view.Load().holder(number)
	if p == nil || !l.usable(p) || l.front != forTV && p.disowned[l.front].pending() {
		return ""
	}
	return p.name()
}

// Keeper is Owner, by the name that redirect.Neighbours has for it.
func (l *Link) Keeper(number uint64) (node string) { return l.Owner(number) }

func (l *Link) usable(p *peer) bool {
	return (l.front == forTV || p.fronts.has(l.front)) && !p.avoided.pending()
}

// Dial connects to the same front on a member. The connection is closed when
// the member is declared dead.
func (l *Link) Dial(ctx context.Context, node string) (net.Conn, error) {
	p := l.c.view.Load().byName[node]
	if p == nil {
		return nil, fmt.Errorf("%q is not a member of the cluster", node)
	}
	conn, err := l.c.dial(ctx, p.node.Address(), newHello(l.front, l.c.name, node))
	if err != nil {
		return nil, fmt.Errorf("member %s: %w", node, err)
	}
	return l.c.track(conn, p.conns, node)
}

// Accept returns a connection whose RemoteAddr is the member's name.
func (l *Link) Accept() (net.Conn, error) {
	select {
	case conn := <-l.incoming:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

// Close stops accepting. Open connections stay open.
func (l *Link) Close() error {
	l.cancel()
	return nil
}

// Addr is where the cluster listens.
func (l *Link) Addr() net.Addr { return l.c.Addr() }

// Failed makes every front leave a member out for a short while. It is only a
// back-off: memberlist alone decides who is dead. IPTV has its own, since
// it cannot tell a member that has failed from one that has no IPTV.
func (l *Link) Failed(node string) {
	if p := l.c.view.Load().byName[node]; p != nil && l.front != forTV {
		p.avoided.set(avoidTime)
	}
}

// Disowned notes that a member does not own a number after all. It is not asked
// for that label for a short while, or until the labels next settle.
func (l *Link) Disowned(node string, number uint64) {
	if p := l.c.view.Load().holder(number); p != nil && p.name() == node {
		p.disowned[l.front].set(disownTime)
	}
}

// Announce tells the nearest members this front's windows. A state of more than
// maxAnnounce bytes is logged and announced as empty: a part could mislead.
func (l *Link) Announce(state []byte) {
	c := l.c
	if len(state) > maxAnnounce {
		c.warn(topicAnnounce).Int("bytes", len(state)).Int("limit", maxAnnounce).Msg("too many windows to announce")
		state = nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	own := &c.windows[l.front]
	if bytes.Equal(own.state, state) {
		return
	}
	*own = windows{own.version + 1, bytes.Clone(state)}
	for _, n := range c.view.Load().windowPeers() {
		n.owed |= 1 << l.front
	}
	c.poke()
}

// Peers yields the usable members with this front among the nearest
// WindowPeers, nearest first, each with what it last announced. The state
// must not be changed.
func (l *Link) Peers(yield func(node string, distance time.Duration, state []byte) bool) {
	for _, n := range l.c.view.Load().windowPeers() {
		if l.usable(n.peer) && !yield(n.name(), n.distance, n.announced(l.front).state) {
			return
		}
	}
}
