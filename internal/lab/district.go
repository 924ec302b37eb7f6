package lab

import (
	"errors"
	"net/netip"
)

const (
	// backboneInterface is the third interface of a District's gateways.
	backboneInterface = "backbone"
	// maxBuildings limits a District.
	maxBuildings = 16
)

// District is several campuses that share one WAN, and whose gateways are also
// joined by a backbone. It has IPv4 only. Viewers are dealt out in turn: see BuildingOf.
type District struct {
	Buildings []*Campus
	WAN       *Namespace
	backbone  *Namespace
}

// BuildingOf returns in which of so many buildings a viewer lives.
func BuildingOf(viewer, buildings int) int { return viewer % buildings }

// GatewayAddr is the address at which each LAN sees its own gateway.
func GatewayAddr() netip.Addr { return inside.addr(false, gatewayHost) }

// BackboneAddr is the address of a building's gateway on the backbone (RFC 5737).
func BackboneAddr(building int) netip.Addr {
	return netip.AddrFrom4([4]byte{192, 0, 2, byte(building + 1)})
}

// NamespaceOf implements Network.
func (d *District) NamespaceOf(a netip.Addr) *Namespace {
	if !Inside(a) {
		return d.WAN
	}
	b := a.As4()
	return d.Buildings[BuildingOf(int(b[2])<<8+int(b[3])-firstHost, len(d.Buildings))].LAN
}

// Close lets go of the namespaces, as Campus.Close does.
func (d *District) Close() error {
	errs := []error{d.WAN.close(), d.backbone.close()}
	for _, c := range d.Buildings {
		errs = append(errs, c.LAN.close(), c.Gateway.close())
	}
	return errors.Join(errs...)
}
