package redirect

import (
	"context"
	"net"
	"net/netip"
	"sync"
)

// Neighbours is a gateway's way to the others of its cluster. Its connections
// must be authenticated, and their RemoteAddr must give the other's name.
type Neighbours interface {
	net.Listener
	Dial(ctx context.Context, node string) (net.Conn, error)
	// Keeper names the gateway that owns a group, or is "" for this one. It
	// is called for every request.
	Keeper(number uint64) (node string)
	// Failed reports that a gateway did not answer.
	Failed(node string)
	// Disowned reports that a gateway denies owning a group.
	Disowned(node string, number uint64)
}

// Front is an engine at work on LAN interfaces. It is safe for concurrent use.
type Front struct {
	datapath string
	driver   controls
	stopOnce sync.Once
	done     chan struct{}
	err      error
}

// controls is what a Front needs of its system's driver.
type controls interface {
	stats() Stats
	stop()
	setInterfaces(names []string) error
	leaveAlone([]netip.Prefix)
	passThrough(on bool)
	purge(swarm string) bool
}

// Datapath returns who answers hits: "kernel" or "user".
func (f *Front) Datapath() string { return f.datapath }

// Stats returns a snapshot; after Close, the last one.
func (f *Front) Stats() Stats { return f.driver.stats() }

// SetInterfaces attaches to these interfaces and no others, and keeps the cache.
// On an error nothing has changed. One that is new to the front must exist.
func (f *Front) SetInterfaces(names []string) error { return f.driver.setInterfaces(names) }

// LeaveAlone lets the flows whose viewer or peer is in one of the networks pass
// untouched, open ones too. It replaces the earlier list.
func (f *Front) LeaveAlone(networks []netip.Prefix) { f.driver.leaveAlone(networks) }

// PassThrough answers nothing and holds nothing back while it is on. The front
// goes on watching, so that it can serve the open flows again at once.
func (f *Front) PassThrough(on bool) { f.driver.passThrough(on) }

// Purge drops the pieces of the swarm that ChannelStats names so, and reports
// whether there is one. "" purges all, and is always found.
func (f *Front) Purge(swarm string) (found bool) { return f.driver.purge(swarm) }

// Done is closed when the front has stopped and left its interfaces.
func (f *Front) Done() <-chan struct{} { return f.done }

// Err returns why the front stopped by itself, or nil.
func (f *Front) Err() error {
	select {
	case <-f.done:
		return f.err
	default:
		return nil
	}
}

// Close sends waiting requests upstream and detaches from the interfaces.
func (f *Front) Close() error {
	f.stopOnce.Do(f.driver.stop)
	<-f.done
	return f.err
}
