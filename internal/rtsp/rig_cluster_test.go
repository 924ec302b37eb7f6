package rtsp_test

import (
	"fmt"
	"sync"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"slwcache/internal/cluster/peer/peertest"
	"slwcache/internal/testenv"
)

// avoidance is how long a link leaves out a peer that has failed.
const avoidance = 2 * time.Second

// node is a proxy in a cluster.
type node struct {
	*rig
	link *link
}

// members stands for the cluster's gossip.
type members struct {
	network peertest.Network
	mu      sync.Mutex
	links   []*link
}

// link is a node's rtsp.Peers.
type link struct {
	*peertest.Transport
	members *members
	state   []byte
	muted   bool
	failed  map[string]time.Time
}

func (l *link) Self() string { return l.Addr().String() }

func (l *link) edit(change func()) {
	l.members.mu.Lock()
	defer l.members.mu.Unlock()
	change()
}

// mute lets the node's announcement go stale.
func (l *link) mute() { l.edit(func() { l.muted = true }) }

func (l *link) Failed(node string) { l.edit(func() { l.failed[node] = time.Now() }) }

func (l *link) Announce(state []byte) {
	l.edit(func() {
		if !l.muted {
			l.state = state
		}
	})
}

func (l *link) Peers(yield func(node string, distance time.Duration, state []byte) bool) {
	var usable []link
	l.edit(func() {
		for _, other := range l.members.links {
			if other != l && time.Since(l.failed[other.Self()]) > avoidance {
				usable = append(usable, *other)
			}
		}
	})
	for _, other := range usable {
		if !yield(other.Self(), 0, other.state) {
			return
		}
	}
}

func (w *world) join(m *members, o *origin, opts options) *node {
	l := &link{Transport: m.network.Join(fmt.Sprint("n", len(m.links))), members: m, failed: map[string]time.Time{}}
	l.edit(func() { m.links = append(m.links, l) })
	opts.Peers = l
	n := &node{w.proxy(o, opts), l}
	time.Sleep(3 * frameTime) // for its announcement, and so that nodes do not keep step
	return n
}

// nodes starts one for each origin.
func (w *world) nodes(opts options, origins ...*origin) (nodes []*node) {
	m := &members{}
	for _, o := range origins {
		nodes = append(nodes, w.join(m, o, opts))
	}
	return nodes
}

// owner waits until just one node has a session with the origin, and returns it and the others.
func (w *world) owner(nodes []*node) (one *node, others []*node) {
	w.Helper()
	testenv.Eventually(w, "there is one session with the origin", func() bool {
		one, others = nil, nil
		for _, n := range nodes {
			if n.Stats().Upstream == 0 {
				others = append(others, n)
			} else {
				one = n
			}
		}
		return len(others) == len(nodes)-1
	})
	return one, others
}

// watchAll starts a live viewer on each node at the same moment.
func (w *world) watchAll(nodes []*node) map[*node]run {
	w.Helper()
	runs := map[*node]run{}
	for _, n := range nodes {
		runs[n] = run{viewer: n.open("")}
	}
	for _, r := range runs {
		w.must(r.Send(base.Play, r.URL))
	}
	for _, r := range runs {
		if res, err := r.Response(); err != nil || res.StatusCode != base.StatusOK {
			w.Fatalf("PLAY: %v, %v", res, err)
		}
		r.frames(2)
	}
	return runs
}
