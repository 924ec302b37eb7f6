package intercept

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"slwcache/internal/front"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

const request = "GET /0.ts HTTP/1.1\r\nHost: tv.example\r\n\r\n"

// rig is a campus whose WAN listens on port 80 of two addresses.
type rig struct {
	*testing.T
	*lab.Campus
	ipv6             bool
	l                *listener
	warnings         *front.Warnings
	origin, accepted <-chan net.Conn
	target           netip.AddrPort // what steered dials
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eachIPVersion(t *testing.T, test func(r *rig)) {
	t.Parallel()
	for name, ipv6 := range map[string]bool{"IPv4": false, "IPv6": true} {
		t.Run(name, func(t *testing.T) { test(newRig(t, lab.CampusConfig{IPv6: ipv6})) })
	}
}

func newCampus(t *testing.T, cfg lab.CampusConfig) *rig {
	testenv.Root(t)
	t.Parallel()
	if cfg.Topology == lab.NAT {
		testenv.Program(t, "nft")
	}
	cfg.Viewers, cfg.Sources = 1, 2
	campus, err := lab.NewCampus(cfg)
	check(t, err)
	t.Cleanup(func() { _ = campus.Close() })
	r := &rig{T: t, Campus: campus, ipv6: cfg.IPv6, warnings: front.NewWarnings(zerolog.Nop(), time.Now)}
	r.origin, r.target = r.serve(r.WAN, 80), r.source(0)
	return r
}

func newRig(t *testing.T, cfg lab.CampusConfig) *rig {
	r := newCampus(t, cfg)
	if cfg.Topology == lab.Bridge {
		r.addAddress("bridge0", netip.PrefixFrom(r.gateway(), map[bool]int{false: 15, true: 63}[cfg.IPv6]))
	}
	check(t, r.start(maxPending))
	return r
}

func (r *rig) addAddress(iface string, p netip.Prefix) {
	check(r, r.Gateway.Do(func() error {
		link, err := netlink.LinkByName(iface)
		if err != nil {
			return err
		}
		ip := &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
		return netlink.AddrAdd(link, &netlink.Addr{IPNet: ip, Flags: unix.IFA_F_NODAD})
	}))
}

func (r *rig) start(maxPending int64) error {
	return r.Gateway.Do(func() error {
		l, err := listen(lab.LANInterface, 0, zerolog.Nop(), r.warnings, maxPending)
		if err == nil {
			r.l, r.accepted = l, r.acceptFrom(l)
		}
		return err
	})
}

func (r *rig) gateway() netip.Addr { return lab.ViewerAddr(r.ipv6, 0).Addr().Prev() }

func (r *rig) source(i int) netip.AddrPort {
	return netip.AddrPortFrom(lab.SourceAddr(r.ipv6, i).Addr(), 80)
}

func (r *rig) serve(ns *lab.Namespace, port int) <-chan net.Conn {
	var l net.Listener
	check(r, ns.Do(func() (err error) {
		l, err = net.ListenTCP("tcp", &net.TCPAddr{Port: port})
		return err
	}))
	return r.acceptFrom(l)
}

func (r *rig) acceptFrom(l net.Listener) <-chan net.Conn {
	r.Cleanup(func() { check(r, l.Close()) })
	conns := make(chan net.Conn, 16)
	go func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			conns <- c
		}
	}()
	return conns
}

func (r *rig) adopt(c net.Conn) net.Conn {
	r.Cleanup(func() { _ = c.Close() })
	_ = c.SetDeadline(time.Now().Add(testenv.Patience))
	return c
}

func (r *rig) next(conns <-chan net.Conn) net.Conn {
	r.Helper()
	select {
	case c := <-conns:
		return r.adopt(c)
	case <-time.After(testenv.Patience):
		r.Fatal("no connection arrived")
		return nil
	}
}

func (r *rig) tryDial(to netip.AddrPort) (c net.Conn, err error) {
	err = r.LAN.Do(func() error {
		c, err = net.DialTimeout("tcp", to.String(), testenv.Patience)
		return err
	})
	return c, err
}

func (r *rig) dial(to netip.AddrPort, first string) net.Conn {
	r.Helper()
	c, err := r.tryDial(to)
	check(r, err)
	r.send(r.adopt(c), first)
	return c
}

// steered sends a request, and reports whether the listener got it or the origin.
func (r *rig) steered() bool {
	r.Helper()
	r.dial(r.target, request)
	select {
	case c := <-r.accepted:
		r.expect(r.adopt(c), request)
		return true
	case c := <-r.origin:
		r.expect(r.adopt(c), request)
	case <-time.After(testenv.Patience):
		r.Fatal("the request arrived nowhere")
	}
	return false
}

func (r *rig) send(c net.Conn, text string) {
	r.Helper()
	_, err := io.WriteString(c, text)
	check(r, err)
}

func (r *rig) expect(c net.Conn, want string) {
	r.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(c, got); err != nil || string(got) != want {
		r.Fatalf("read %q, %v; want %q", got, err, want)
	}
}

func (r *rig) wantReset(c net.Conn) {
	r.Helper()
	if got, err := io.ReadAll(c); len(got) > 0 || !errors.Is(err, unix.ECONNRESET) {
		r.Fatalf("read %q, %v; want a reset", got, err)
	}
}

// stream sends a megabyte one way, and then closes that direction.
func (r *rig) stream(from, to net.Conn) {
	r.Helper()
	data := make([]byte, 1<<20+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	sent := make(chan error, 1)
	go func() {
		_, err := from.Write(data)
		sent <- errors.Join(err, from.(interface{ CloseWrite() error }).CloseWrite())
	}()
	got, err := io.ReadAll(to)
	check(r, errors.Join(err, <-sent))
	if !bytes.Equal(got, data) {
		r.Fatalf("%d bytes arrived, and differ from the %d sent", len(got), len(data))
	}
}
