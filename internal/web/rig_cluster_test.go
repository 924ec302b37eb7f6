package web_test

import (
	"bytes"
	"flag"
	"fmt"
	"net"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/cluster"
	"slwcache/internal/web"

	"slwcache/internal/testenv"
)

// TestMain runs more tests at once than there are cores: a cluster's mostly wait for labels to settle.
func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // the command line is read later, and wins
	m.Run()
}

// campus is three proxies in one cluster, with one origin.
type campus struct {
	t      *testing.T
	clock  *clock
	origin *origin
	nodes  []*node
}

type node struct {
	*rig
	member *cluster.Cluster
	link   *faultyLink
}

// faultyLink is a real link whose answers can be held up, and whose table can be wrong.
type faultyLink struct {
	*cluster.Link
	frozen  atomic.Bool
	thawed  <-chan struct{}
	owner   atomic.Pointer[string]
	dials   atomic.Int32
	failed  atomic.Int32
	disowns atomic.Int32
}

type faultyConn struct {
	net.Conn
	link *faultyLink
}

func (c faultyConn) Write(p []byte) (int, error) {
	if c.link.frozen.Load() {
		<-c.link.thawed
	}
	return c.Conn.Write(p)
}

func (l *faultyLink) Accept() (net.Conn, error) {
	conn, err := l.Link.Accept()
	if err != nil {
		return nil, err
	}
	l.dials.Add(1)
	return faultyConn{conn, l}, nil
}

func (l *faultyLink) Owner(number uint64) string {
	if wrong := l.owner.Load(); wrong != nil {
		return *wrong
	}
	return l.Link.Owner(number)
}

func (l *faultyLink) Failed(node string) {
	l.failed.Add(1)
	l.Link.Failed(node)
}

func (l *faultyLink) Disowned(node string, number uint64) {
	l.disowns.Add(1)
	l.Link.Disowned(node, number)
}

// newCampus returns once the labels have settled. Options are applied to each node in turn.
func newCampus(t *testing.T, options ...func(*web.Config)) *campus {
	t.Helper()
	c := &campus{t: t, clock: &clock{}}
	c.origin = newOrigin(t, c.clock, httptest.NewServer)
	var join []string
	for i := range 3 {
		member, err := cluster.Start(cluster.Config{
			Address: "127.0.0.1:0", Join: join, Key: bytes.Repeat([]byte{7}, 32), Name: fmt.Sprint("n", i), Fronts: []string{"http"}, Log: zerolog.Nop(),
			Distances: map[string]time.Duration{"n0": time.Millisecond, "n1": time.Millisecond, "n2": time.Millisecond},
		})
		if err != nil {
			t.Fatal(err)
		}
		join = append(join, member.Addr().String())
		n := &node{member: member, link: &faultyLink{Link: member.Link("http"), thawed: t.Context().Done()}}
		n.rig = newRigOf(t, c.clock, c.origin, append([]func(*web.Config){func(cfg *web.Config) { cfg.Peers = n.link }}, options...)...)
		c.nodes = append(c.nodes, n)
	}
	t.Cleanup(func() {
		var closing sync.WaitGroup
		for _, n := range c.nodes {
			closing.Go(func() { _ = n.member.Close() })
		}
		closing.Wait()
	})
	testenv.Eventually(t, "the labels have settled", c.settled)
	return c
}

// settled reports whether each node keeps one number of three, and the others know it.
func (c *campus) settled() bool {
	for _, owner := range c.nodes {
		s := owner.member.Status()
		if !s.Settled || s.Labels != 3 {
			return false
		}
		for _, n := range c.nodes {
			if got := n.link.Owner(uint64(s.Label)); n != owner && got != s.Name || n == owner && got != "" {
				return false
			}
		}
	}
	return true
}

// roles returns the owner of a number, and the two other nodes.
func (c *campus) roles(number uint64) (owner, a, b *node) {
	for i, n := range c.nodes {
		if n.link.Owner(number) == "" {
			return n, c.nodes[(i+1)%3], c.nodes[(i+2)%3]
		}
	}
	c.t.Fatalf("nobody keeps %d", number)
	return nil, nil, nil
}

func (n *node) kill() { _ = n.proxy.Close() }

func (n *node) freeze() { n.link.frozen.Store(true) }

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

// wantShared fails if segments were fetched more than 1.2 times each.
func (c *campus) wantShared(fetches, segments int) {
	c.t.Helper()
	c.t.Logf("%d fetches for %d segments", fetches, segments)
	if fetches < segments || fetches*10 > segments*12 {
		c.t.Errorf("%d segments took %d fetches", segments, fetches)
	}
}
