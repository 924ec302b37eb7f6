package rtsp

import (
	"context"
	"net"
	"time"
)

// Neighbours is the proxy's view of its cluster. The listener yields the
// connections that the other nodes' proxies dial.
type Neighbours interface {
	net.Listener
	Self() string
	Dial(ctx context.Context, node string) (net.Conn, error)
	// Failed leaves a node out of Neighbours for a short while.
	Failed(node string)
	Announce(state []byte)
	// Neighbours yields the usable nodes, nearest first, with what each last announced.
	Neighbours(yield func(node string, distance time.Duration, state []byte) bool)
}
