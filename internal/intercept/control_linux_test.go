package intercept

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"slwcache/bpf"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

// openConnection returns a check that a connection steered now still works.
func (r *rig) openConnection() (stillWorks func()) {
	client := r.dial(r.source(0), request)
	c := r.next(r.accepted)
	r.expect(c, request)
	return func() {
		r.Helper()
		r.send(c, "down")
		r.expect(client, "down")
		r.send(client, "up")
		r.expect(c, "up")
	}
}

func TestPassThroughSparesOpenConnections(t *testing.T) {
	r := newRig(t, lab.CampusConfig{})
	stillWorks := r.openConnection()
	r.l.PassThrough(true)
	for range 2 {
		if r.steered() {
			t.Fatal("a request was steered")
		}
		r.l.beat()
	}
	stillWorks()
	r.l.PassThrough(false)
	testenv.Eventually(r, "requests are steered again", r.steered)
}

func TestNetworksAreLeftAlone(t *testing.T) {
	eachIPVersion(t, func(r *rig) {
		stillWorks := r.openConnection()
		only := func(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }
		viewer := lab.ViewerAddr(r.ipv6, 0).Addr()
		for _, network := range []netip.Prefix{only(viewer), only(r.source(0).Addr()), netip.PrefixFrom(viewer, 0)} {
			r.l.LeaveAlone([]netip.Prefix{network})
			if r.steered() {
				r.Errorf("steered in spite of %v", network)
			}
			stillWorks()
			otherVersion := netip.PrefixFrom(lab.ViewerAddr(!r.ipv6, 0).Addr(), 0)
			r.l.LeaveAlone([]netip.Prefix{only(r.source(1).Addr()), otherVersion})
			testenv.Eventually(r, "other networks are steered", r.steered)
		}
	})
}

// reversed has the WAN stand in for a second LAN.
func (r *rig) reversed() *rig {
	return &rig{
		T: r.T, Campus: &lab.Campus{LAN: r.WAN}, origin: r.serve(r.LAN, 80), accepted: r.accepted,
		target: netip.AddrPortFrom(lab.ViewerAddr(false, 0).Addr(), 80),
	}
}

func TestAMissingInterfaceLeavesTheOthersSteered(t *testing.T) {
	r := newRig(t, lab.CampusConfig{})
	back := r.reversed()
	check(t, r.l.SetInterfaces([]string{lab.LANInterface, lab.WANInterface}))
	testenv.Eventually(r, "the second interface is steered", back.steered)
	check(t, r.DeleteLAN())
	if err := r.l.steering.Refresh(); !errors.Is(err, bpf.ErrNoInterface) || !strings.Contains(err.Error(), lab.LANInterface) {
		t.Errorf("without the first interface: %v", err)
	}
	r.l.beat()
	if !back.steered() {
		t.Error("the second interface is no longer steered")
	}
}

func TestSetInterfacesChangesAllOrNothing(t *testing.T) {
	r := newRig(t, lab.CampusConfig{})
	back := r.reversed()
	stillWorks := r.openConnection()
	err := r.l.SetInterfaces([]string{lab.WANInterface, "absent"})
	if !errors.Is(err, bpf.ErrNoInterface) || !strings.Contains(err.Error(), `"absent"`) || back.steered() {
		t.Fatalf("got %v, or steered on the other interface", err)
	}
	stillWorks()

	check(t, r.l.SetInterfaces([]string{lab.WANInterface, lab.LANInterface}))
	testenv.Eventually(r, "the second interface is steered", back.steered)
	stillWorks()

	check(t, r.l.SetInterfaces([]string{lab.WANInterface}))
	if r.steered() {
		t.Error("steered on an interface that was left out")
	}
	testenv.Eventually(r, "the second interface is still steered", back.steered)

	check(t, r.l.Close())
	r.l.PassThrough(false)
	r.l.LeaveAlone(nil)
	if err := r.l.SetInterfaces([]string{lab.LANInterface}); !errors.Is(err, net.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestAnOpenConnectionOutlastsItsInterface(t *testing.T) {
	r := newRig(t, lab.CampusConfig{})
	client := r.dial(r.source(0), request)
	c := r.next(r.accepted)
	r.expect(c, request)
	check(t, r.DeleteLAN())
	if err := r.l.steering.Refresh(); !errors.Is(err, bpf.ErrNoInterface) {
		t.Errorf("without the interface: %v", err)
	}
	check(t, r.RemakeLAN())
	testenv.Eventually(r, "requests are steered again", r.steered)
	r.stream(c, client)
}

func TestTheServicesCapabilitiesSuffice(t *testing.T) {
	r := newCampus(t, lab.CampusConfig{})
	child := testenv.SelfAsService(t)
	child.Env, child.Stderr = []string{childVariable + "=1"}, os.Stderr
	check(t, r.Gateway.Start(child))
	t.Cleanup(func() { _ = child.Wait() })
	testenv.Eventually(r, "the process answers", r.answeredBy("!"))

	check(t, r.DeleteLAN())
	check(t, r.RemakeLAN())
	testenv.Eventually(r, "the process answers on the new interface", r.answeredBy("!"))
	err := r.Gateway.Do(func() error {
		_, err := Listen(lab.LANInterface, zerolog.Nop())
		return err
	})
	if !errors.Is(err, bpf.ErrBusy) {
		t.Errorf("a second listener: %v", err)
	}
	testenv.Eventually(r, "a tunnel is dialled", func() bool {
		client := r.dial(r.source(0), "\x00")
		for {
			origin := r.next(r.origin)
			if first, _ := io.ReadAll(io.LimitReader(origin, 1)); string(first) == "\x00" {
				return origin.RemoteAddr().String() != client.LocalAddr().String()
			}
		}
	})
}
