package web_test

import (
	"fmt"
	"net"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"slwcache/internal/cluster/peer/peertest"
	"slwcache/internal/web"
)

// campus is three proxies in one cluster, with one origin. It is for virtual tests.
type campus struct {
	t      *testing.T
	clock  *clock
	origin *origin
	nodes  []*node
	peers  peertest.Network
}

type node struct {
	*rig
	link *link
}

// link gives a node every third number, and leaves out the peers that have failed.
type link struct {
	*peertest.Transport
	all     []*link
	owner   atomic.Pointer[string] // of every number, in a table that is wrong
	state   atomic.Pointer[[]byte]
	dials   atomic.Int32 // to it
	disowns atomic.Int32
}

func (l *link) name() string { return l.Addr().String() }

func (l *link) usable(other *link) bool {
	return other != l && !slices.Contains(l.Failures(), other.name())
}

func (l *link) Accept() (net.Conn, error) {
	conn, err := l.Transport.Accept()
	if err == nil {
		l.dials.Add(1)
	}
	return conn, err
}

func (l *link) Owner(number uint64) string {
	if wrong := l.owner.Load(); wrong != nil {
		return *wrong
	}
	if owner := l.all[number%3]; l.usable(owner) {
		return owner.name()
	}
	return ""
}

func (l *link) Disowned(string, uint64) { l.disowns.Add(1) }
func (l *link) Announce(state []byte)   { l.state.Store(&state) }

func (l *link) Peers(yield func(string, time.Duration, []byte) bool) {
	for _, other := range l.all {
		if l.usable(other) && !yield(other.name(), time.Millisecond, *other.state.Load()) {
			return
		}
	}
}

// newCampus applies options to each node in turn.
func newCampus(t *testing.T, options ...func(*web.Config)) *campus {
	t.Helper()
	c := &campus{t: t, clock: &clock{}}
	c.origin = newOrigin(t, c.clock, httptest.NewServer)
	links := make([]*link, 3)
	for i := range links {
		links[i] = &link{Transport: c.peers.Join(fmt.Sprint("n", i)), all: links}
		links[i].Announce(nil)
	}
	for _, l := range links {
		r := newRigOf(t, c.clock, c.origin, append([]func(*web.Config){func(cfg *web.Config) { cfg.Peers = l }}, options...)...)
		c.nodes = append(c.nodes, &node{r, l})
	}
	return c
}

// roles returns the owner of a number, and the two other nodes.
func (c *campus) roles(number uint64) (owner, a, b *node) {
	return c.nodes[number%3], c.nodes[(number+1)%3], c.nodes[(number+2)%3]
}

func (n *node) kill() { _ = n.proxy.Close() }

func (n *node) freeze() { n.link.Freeze() }

func (c *campus) total(count func(web.Stats) uint64) (sum uint64) {
	for _, n := range c.nodes {
		sum += count(n.proxy.Stats())
	}
	return sum
}

func (c *campus) fetches(names []string) (sum int) {
	for _, name := range names {
		sum += len(c.origin.asked("/" + name))
	}
	return sum
}

func (c *campus) wantShared(fetches, segments int) {
	c.t.Helper()
	if fetches != segments {
		c.t.Errorf("%d segments took %d fetches", segments, fetches)
	}
}
