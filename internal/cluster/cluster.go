// Package cluster joins gateways into one cache. hashicorp/memberlist tells who
// is alive, package labels says who owns which pieces, and a Link gives a front
// both, with encrypted connections to the same front on the other nodes.
package cluster

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"
	"github.com/rs/zerolog"

	"slwcache/internal/policy/labels"
)

// Cluster is this node's membership.
type Cluster struct {
	name      string
	meta      meta
	distances map[string]time.Duration
	log       zerolog.Logger
	keys      keys
	transport *transport
	list      *memberlist.Memberlist
	news      memberlist.TransmitLimitedQueue
	links     [forTV + 1]*Link
	servesTV  bool

	ctx     context.Context
	cancel  context.CancelFunc
	tasks   sync.WaitGroup
	closing sync.Once
	wake    chan struct{}

	view        atomic.Pointer[view]
	gossipConns *connSet
	conns       atomic.Int64
	refused     atomic.Uint64
	quietUntil  [topics]deadline

	// memberlist calls us with its lock held, so never call it with this one.
	mu        sync.Mutex
	peers     map[string]*peer
	lost      map[string][]string // where to look for members, by name
	problems  problems
	allocator *labels.Allocator
	changed   bool     // the allocator has yet to learn of a change of members
	measuring deadline // until when it waits for new members' distances
	pings     int      // members being measured
	stale     bool     // the view is out of date
	windows   [frontCount]windows
	outbox    []datagram
}

// Start listens, and joins the others in the background.
func Start(config Config) (*Cluster, error) {
	c, err := start(config, listen)
	if err != nil {
		return nil, fmt.Errorf("cluster: %w", err)
	}
	return c, nil
}

func start(config Config, listen func(address string) (sockets, error)) (_ *Cluster, err error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	c := &Cluster{
		servesTV:  slices.Contains(config.Fronts, FrontTV),
		meta:      meta{boot: rand.Uint64(), k: cmp.Or(config.Labels, DefaultLabels), fronts: config.fronts()},
		distances: maps.Clone(config.Distances), log: config.Log,
		wake: make(chan struct{}, 1), gossipConns: newConnSet(maxGossipConns),
		peers: map[string]*peer{}, lost: map[string][]string{},
		problems: problems{failed: map[string]*failure{}, otherVersion: map[string]time.Time{}},
	}
	if c.keys, err = deriveKeys(config.Key); err != nil {
		return nil, err
	}
	c.transport = &transport{c: c, packets: make(chan *memberlist.Packet), streams: make(chan net.Conn)}
	if c.transport.sockets, err = listen(config.Address); err != nil {
		return nil, err
	}
	if c.transport.advertised, err = config.advertised(c.transport.bound().AddrPort()); err != nil {
		_ = c.transport.Shutdown()
		return nil, err
	}
	c.name = cmp.Or(config.Name, c.transport.advertised.String())
	c.prepare()
	if c.list, err = memberlist.Create(c.memberlistConfig(c.keys.gossip)); err != nil {
		c.cancel()
		_ = c.transport.Shutdown()
		return nil, err
	}
	c.tasks.Go(c.transport.readPackets)
	c.tasks.Go(c.acceptConnections)
	c.tasks.Go(c.run)
	seeds := slices.Clone(config.Join)
	c.tasks.Go(func() { c.rejoin(seeds) })
	return c, nil
}

func (c *Cluster) prepare() {
	c.ctx, c.cancel = context.WithCancel(context.Background())
	for front := range c.links {
		c.links[front] = newLink(c, front)
	}
	c.news.RetransmitMult = RetransmitMult
	c.news.NumNodes = func() int { return len(c.view.Load().nearest) + 1 }
	c.allocator = labels.NewAllocator(labels.Member{Peer: labels.Peer{ID: c.name}, Boot: c.meta.boot, K: c.meta.k})
	c.allocator.SetMembers(nil)
	c.allocator.Step()
	c.publish()
}

// Close tells the others that this node leaves, and closes every connection.
func (c *Cluster) Close() error {
	c.closing.Do(func() {
		c.sayFarewell()
		if err := c.list.Leave(leaveTimeout); err != nil {
			c.log.Debug().Err(err).Msg("not every member may have heard that this node leaves")
		}
		c.sayFarewell() // in case the first was lost
		c.stop()
	})
	return nil
}

// sayFarewell is needed since memberlist does not tell us whether a member left or failed.
func (c *Cluster) sayFarewell() {
	body := message{kind: kindFarewell, from: c.name, boot: c.meta.boot}.encode()
	for _, n := range c.view.Load().nearest {
		_ = c.list.SendBestEffort(&n.node, body) // as good as lost on the way
	}
}

func (c *Cluster) stop() {
	c.cancel()
	_ = c.list.Shutdown() // it only logs its errors
	c.gossipConns.close()
	c.tasks.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.peers {
		p.conns.close()
	}
	clear(c.peers)
	c.publish()
}

// Addr is where the node listens.
func (c *Cluster) Addr() net.Addr { return c.transport.bound() }

// Link is the named front's view of the cluster, or nil if there is no such front.
func (c *Cluster) Link(front string) *Link {
	if front == FrontTV {
		return c.links[forTV]
	}
	if i := slices.Index(frontNames[:], front); i >= 0 {
		return c.links[i]
	}
	return nil
}
