package hls

import (
	"context"
	"net"
	"time"
)

// Neighbours is the proxy's view of a cluster. Its listener yields the connections that other nodes dial.
type Neighbours interface {
	net.Listener
	// Keeper returns the node that keeps a number, or "" if this one should.
	Keeper(number uint64) (node string)
	Dial(ctx context.Context, node string) (net.Conn, error)
	// Failed leaves a node out for a while.
	Failed(node string)
	// Disowned says that a node does not keep a number after all.
	Disowned(node string, number uint64)
	Announce(state []byte)
	// Neighbours yields the usable nodes, nearest first, with what they last announced.
	Neighbours(yield func(node string, distance time.Duration, state []byte) bool)
}
