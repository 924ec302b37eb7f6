package redirect

import (
	"cmp"
	"errors"
	"slices"

	"slwcache/bpf"
	"slwcache/capture"
)

// The states of an Interface.
const (
	stateUp      = "up"
	stateDown    = "down"
	stateMissing = "missing"
)

// port is a lan on a real interface, and its Wire.
type port struct {
	lan
	Interface
	driver  *driver
	trouble string // why it was last missing
}

func (p *port) ToViewer(dg *capture.Datagram) { p.driver.path.ToViewer(p.index, p.driver.frameOf(dg)) }
func (p *port) ToPeer(dg *capture.Datagram)   { p.driver.path.ToPeer(p.index, p.driver.frameOf(dg)) }

func (d *driver) frameOf(dg *capture.Datagram) []byte {
	d.frame = dg.AppendFrame(d.frame[:0])
	return d.frame
}

func (d *driver) portAt(index int) *port {
	for _, p := range d.ports {
		if p.index == index {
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
		p.wire = p
		if mtu := cmp.Or(i.MTU, p.mtu); p.index != i.Index || p.mtu != mtu {
			d.engine.moveLAN(&p.lan, i.Index, mtu)
		}
		p.report(i)
		ports, mtus = append(ports, p), append(mtus, p.mtu)
	}
	d.ports = ports
	d.engine.setMTUs(mtus...)
}

// report notes the interface's state, and logs a change.
func (p *port) report(i bpf.Interface) {
	state, trouble := stateDown, ""
	if i.Up {
		state = stateUp
	} else if i.Index == 0 {
		state, trouble = stateMissing, cmp.Or(i.Err, errors.New("it is gone")).Error()
	}
	if state == p.State && trouble == p.trouble {
		return
	}
	p.State, p.trouble = state, trouble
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
	d.engine.closeLAN(&p.lan)
	d.path.Drain(d.handle)
	d.engine.closeLAN(&p.lan)
	d.path.Flush()
}
