package redirect

import (
	"net"
	"net/netip"
	"time"
)

// control runs fn between two batches of events, unless the front has stopped.
func (d *driver) control(fn func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.final != nil {
		return
	}
	d.now = time.Since(d.started)
	d.engine.clock.Advance(d.now)
	fn()
	d.engine.sender.Flush()
	d.path.Flush()
}

func (d *driver) fromNeighbour(node string, message []byte) (err error) {
	d.control(func() { err = d.engine.inbox.Receive(node, message) })
	return err
}

func (d *driver) neighbourLost(node string) {
	d.control(func() { d.engine.swarms.NeighbourFailed(node) })
}

func (d *driver) setInterfaces(names []string) error {
	err := net.ErrClosed
	d.control(func() {
		err = d.path.SetInterfaces(names, d.leaving)
		d.follow()
	})
	return err
}

func (d *driver) leaveAlone(networks []netip.Prefix) {
	d.control(func() {
		// The engine hands back whatever the kernel takes all the same.
		if err := d.path.LeaveAlone(networks); err != nil {
			d.engine.cfg.Log.Warn().Err(err).Msg("the first requests of flows that are left alone may be delayed")
		}
		d.engine.flows.LeaveAlone(networks)
	})
}

func (d *driver) passThrough(on bool) {
	d.control(func() {
		d.path.PassThrough(on)
		d.engine.PassThrough(on)
	})
}

func (d *driver) purge(swarm string) (found bool) {
	d.control(func() { found = d.engine.Purge(swarm) })
	return found
}
