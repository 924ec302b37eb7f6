package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"os/exec"

	"github.com/vishvananda/netlink"
)

const (
	// firstUplink is the host number on the WAN of the first building's gateway.
	firstUplink  = 0xff01
	backboneBits = 24
)

// NewDistrict builds a district, and returns once packets cross each gateway.
func NewDistrict(buildings, viewers, sources int) (*District, error) {
	cfg := CampusConfig{Viewers: max(viewers, buildings), Sources: sources}
	if buildings < 1 || buildings > maxBuildings {
		return nil, fmt.Errorf("a district has 1 to %d buildings, not %d", maxBuildings, buildings)
	}
	if err := cfg.check(); err != nil {
		return nil, err
	}
	d := &District{}
	if err := d.build(cfg, buildings); err != nil {
		return nil, errors.Join(fmt.Errorf("%w: %w", errNoNamespaces, err), d.Close())
	}
	return d, nil
}

func (d *District) build(cfg CampusConfig, buildings int) error {
	if err := newNamespaces(cfg, &d.WAN, &d.backbone); err != nil {
		return err
	}
	if err := errors.Join(d.WAN.Do(addSwitch), d.backbone.Do(addSwitch)); err != nil {
		return err
	}
	if err := d.WAN.Do(func() error { return buildWAN(cfg, buildings) }); err != nil {
		return fmt.Errorf("WAN: %w", err)
	}
	for b := range buildings {
		c := &Campus{WAN: d.WAN}
		d.Buildings = append(d.Buildings, c)
		if err := d.buildBuilding(cfg, c, b); err != nil {
			return fmt.Errorf("building %d: %w", b+1, err)
		}
	}
	for b, c := range d.Buildings {
		if err := c.awaitPath(false, b); err != nil {
			return fmt.Errorf("building %d: %w", b+1, err)
		}
	}
	return nil
}

// addSwitch adds the bridge into which every gateway is plugged.
func addSwitch() error { return addBridge(HostInterface, outside.hostMAC()) }

// buildWAN gives the sources their addresses, and a route to each viewer.
func buildWAN(cfg CampusConfig, buildings int) error {
	link, err := netlink.LinkByName(HostInterface)
	for i := 0; err == nil && i < cfg.Sources; i++ {
		err = addAddress(cfg, link, outside, firstHost+i)
	}
	for i := 0; err == nil && i < cfg.Viewers; i++ {
		via := outside.addr(false, firstUplink+BuildingOf(i, buildings))
		err = netlink.RouteAdd(&netlink.Route{
			LinkIndex: link.Attrs().Index, Dst: netlink.NewIPNet(ViewerAddr(false, i).Addr().AsSlice()),
			Gw: via.AsSlice(), Flags: int(netlink.FLAG_ONLINK),
		})
	}
	return err
}

func (d *District) buildBuilding(cfg CampusConfig, c *Campus, b int) error {
	if err := newNamespaces(cfg, &c.LAN, &c.Gateway); err != nil {
		return err
	}
	port := fmt.Sprintf("port%d", b)
	err := c.Gateway.Do(func() error {
		lan, err := addPort(cfg, inside, c.LAN)
		if err != nil {
			return err
		}
		return errors.Join(
			addAddress(cfg, lan, inside, gatewayHost), addNeighbours(cfg, lan, inside),
			addUplink(WANInterface, netip.PrefixFrom(outside.addr(false, firstUplink+b), prefixBits(false)), d.WAN, port),
			addUplink(backboneInterface, netip.PrefixFrom(BackboneAddr(b), backboneBits), d.backbone, port),
			sysctl("ipv4/ip_forward", "1"))
	})
	if err != nil {
		return err
	}
	plug := func() error { return plugIn(port) }
	// Each LAN has every viewer's address, and the WAN's routes say which are in use.
	return errors.Join(d.WAN.Do(plug), d.backbone.Do(plug), c.LAN.Do(func() error { return buildHosts(cfg, inside) }))
}

// addUplink adds an interface whose other end is a port in far.
func addUplink(name string, addr netip.Prefix, far *Namespace, port string) error {
	veth, err := addVeth(name, nil, far, port, nil)
	if err != nil {
		return err
	}
	return errors.Join(netlink.AddrAdd(veth, &netlink.Addr{IPNet: ipNet(addr)}), netlink.LinkSetUp(veth))
}

func plugIn(port string) error {
	br, err := netlink.LinkByName(HostInterface)
	if err != nil {
		return err
	}
	link, err := netlink.LinkByName(port)
	if err != nil {
		return err
	}
	return errors.Join(netlink.LinkSetMaster(link, br), netlink.LinkSetUp(link))
}

// Cut makes the backbone lose every packet until Mend. They are dropped on
// arrival, so no sender is told. Both need the program nft.
func (d *District) Cut() error {
	return d.onGateways(`add table inet cut
add chain inet cut in { type filter hook input priority 0; }
add rule inet cut in iifname "` + backboneInterface + `" drop`)
}

// Mend undoes Cut.
func (d *District) Mend() error { return d.onGateways("delete table inet cut") }

func (d *District) onGateways(rules string) (err error) {
	for _, c := range d.Buildings {
		err = errors.Join(err, c.Gateway.Do(func() error { return nft(rules) }))
	}
	return err
}

func nft(rules string) error {
	if out, err := exec.Command("nft", rules).CombinedOutput(); err != nil {
		return fmt.Errorf("nft: %w: %s", err, out)
	}
	return nil
}
