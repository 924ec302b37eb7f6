package exchange

import (
	"context"
	"sync"
	"time"

	"slwcache/internal/cluster/peer"
)

const (
	maxLinks    = 128     // neighbours that we send to
	maxPending  = 1 << 20 // bytes that wait for one of them; further messages are lost
	maxLinkIdle = time.Minute
)

// Cluster is redirect.Neighbours.
type Cluster interface {
	peer.Transport
	Keeper(group uint64) (node string)
	Disowned(node string, group uint64)
}

// Streams is the Transport over the peer protocol, with one stream for each direction.
type Streams struct {
	Cluster
	node   *peer.Node
	lost   func(node string)
	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup

	mu    sync.Mutex
	links map[string]*link
}

// link is the messages that wait for one neighbour, so that the engine never has to.
type link struct {
	pending []byte
	sizes   []int
	ready   chan struct{}
	cancel  context.CancelFunc
}

// NewStreams calls lost when messages to a node may have been lost.
func NewStreams(c Cluster, lost func(node string)) *Streams {
	return &Streams{Cluster: c, lost: lost, links: map[string]*link{}}
}

// Serve must come before Send and Close. It gives receive each message, and fails the sender if that returns an error.
func (t *Streams) Serve(receive func(node string, message []byte) error) {
	t.ctx, t.cancel = context.WithCancel(context.Background())
	t.mu.Lock() // receive may send at once
	defer t.mu.Unlock()
	t.node = peer.New(t.Cluster, func(s *peer.Stream) {
		for {
			_, message, err := s.Receive()
			if err != nil {
				return
			}
			if err := receive(s.Peer(), message); err != nil {
				s.Fail(err)
			}
		}
	})
}

// Owner names the gateway that owns a group.
func (t *Streams) Owner(group uint64) string { return t.Keeper(group) }

// Send queues a copy of a message.
func (t *Streams) Send(node string, message []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.links[node]
	if l == nil && len(t.links) < maxLinks && t.ctx.Err() == nil {
		ctx, cancel := context.WithCancel(t.ctx)
		l = &link{ready: make(chan struct{}, 1), cancel: cancel}
		t.links[node] = l
		t.tasks.Go(func() {
			t.write(ctx, node, l)
			cancel()
			t.mu.Lock()
			delete(t.links, node)
			t.mu.Unlock()
			t.lost(node)
		})
	}
	if l == nil || len(l.pending) > maxPending {
		return
	}
	l.pending, l.sizes = append(l.pending, message...), append(l.sizes, len(message))
	select {
	case l.ready <- struct{}{}:
	default:
	}
}

// write returns when the stream has ended, or is idle. Whatever gathers during a write goes in the next.
func (t *Streams) write(ctx context.Context, node string, l *link) {
	s, err := t.node.Open(ctx, node)
	if err != nil {
		return
	}
	defer s.Close()
	idle := time.NewTimer(maxLinkIdle)
	defer idle.Stop()
	var batch []byte
	var sizes []int
	for ; ; idle.Reset(maxLinkIdle) {
		select {
		case <-l.ready:
		case <-idle.C:
			return
		case <-s.Context().Done():
			return
		}
		t.mu.Lock()
		batch, l.pending = l.pending, batch[:0]
		sizes, l.sizes = l.sizes, sizes[:0]
		t.mu.Unlock()
		rest := batch
		for _, size := range sizes {
			if s.Buffer(0, rest[:size]) != nil {
				return
			}
			rest = rest[size:]
		}
		s.Flush()
	}
}

// Reject reports a node as failed, and drops what waits for it.
func (t *Streams) Reject(node string) {
	t.Failed(node)
	t.mu.Lock()
	defer t.mu.Unlock()
	if l := t.links[node]; l != nil {
		l.cancel()
	}
}

// Close ends every goroutine. The caller must hold nothing that receive or lost needs.
func (t *Streams) Close() error {
	t.mu.Lock()
	t.cancel()
	t.mu.Unlock()
	defer t.tasks.Wait()
	return t.node.Close()
}
