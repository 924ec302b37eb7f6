package redirect

import (
	"cmp"
	"errors"
	"slices"

	"slwcache/bpf"
	"slwcache/capture"
	"slwcache/redirect/internal/flow"
)

// The states of an Interface.
const (
	stateUp      = "up"
	stateDown    = "down"
	stateMissing = "missing"
)

// port is a LAN on a real interface, and its Wire.
type port struct {
	flow.LAN
	Interface
	driver *driver
	reason string // why it was last missing
}

func (p *port) ToViewer(dg *capture.Datagram) { p.driver.path.ToViewer(p.Index, p.driver.frameOf(dg)) }
func (p *port) ToPeer(dg *capture.Datagram)   { p.driver.path.ToPeer(p.Index, p.driver.frameOf(dg)) }

func (d *driver) frameOf(dg *capture.Datagram) []byte {
	d.frame = dg.AppendFrame(d.frame[:0])
	return d.frame
}

func (d *driver) portAt(index int) *port {
	for _, p := range d.ports {
		if p.Index == index {
			return p
		}
	}
	return nil
}

// follow brings the ports, and with them the engine, in line with the path.
func (d *driver) follow() {
	var ports []*port
	var mtus []int
	for _, i := range d.path.Interfaces() {
		p := &port{Interface: Interface{Name: i.Name, State: stateUp}, driver: d}
		if at := slices.IndexFunc(d.ports, func(p *port) bool { return p.Name == i.Name }); at >= 0 {
			p = d.ports[at]
		}
		p.Wire = p
		if mtu := cmp.Or(i.MTU, p.MTU); p.Index != i.Index || p.MTU != mtu {
			d.engine.flows.MoveLAN(&p.LAN, i.Index, mtu)
			d.engine.sender.Flush()
		}
		p.report(i)
		ports, mtus = append(ports, p), append(mtus, p.MTU)
	}
	d.ports = ports
	d.engine.store.SetMTUs(mtus...)
}

// report notes the interface's state, and logs a change.
func (p *port) report(i bpf.Interface) {
	state, reason := stateDown, ""
	if i.Up {
		state = stateUp
	} else if i.Index == 0 {
		state, reason = stateMissing, cmp.Or(i.Err, errors.New("it is gone")).Error()
	}
	if state == p.State && reason == p.reason {
		return
	}
	p.State, p.reason = state, reason
	switch log := &p.driver.engine.cfg.Log; state {
	case stateUp:
		log.Info().Str("interface", p.Name).Msg("the LAN interface is up")
	case stateDown:
		log.Warn().Str("interface", p.Name).Msg("the LAN interface is down")
	default:
		log.Warn().Str("interface", p.Name).Err(i.Err).Msg("the LAN interface is missing; caching resumes once it is back")
	}
}

// leaving sends upstream what the viewers of an interface wait for, while it still can.
func (d *driver) leaving(i bpf.Interface) {
	d.follow()
	p := d.ports[slices.IndexFunc(d.ports, func(p *port) bool { return p.Name == i.Name })]
	d.closeLAN(p)
	d.path.Drain(d.handle)
	d.closeLAN(p)
}

func (d *driver) closeLAN(p *port) {
	d.engine.flows.CloseLAN(&p.LAN)
	d.engine.sender.Flush()
	d.path.Flush()
}
