package redirect

import "sync"

// Front is an engine at work on a LAN interface. It is safe for concurrent use.
type Front struct {
	datapath string
	stats    func() Stats
	stop     func()
	stopOnce sync.Once
	done     chan struct{}
	err      error
}

// Datapath returns who answers hits: "kernel" or "user".
func (f *Front) Datapath() string { return f.datapath }

// Stats returns a snapshot; after Close, the last one.
func (f *Front) Stats() Stats { return f.stats() }

// Done is closed when the front has stopped and left the interface.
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

// Close sends waiting requests upstream and detaches from the interface.
func (f *Front) Close() error {
	f.stopOnce.Do(f.stop)
	<-f.done
	return f.err
}
