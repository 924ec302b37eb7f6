package bpf

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/vishvananda/netlink"

	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

const listenerPort = 3128

// steerRig is a router with two origins behind it. Every server greets with its
// name and then echoes.
type steerRig struct {
	*testing.T
	*lab.Campus
	*Steering
	listener net.Listener
}

func originAt(i int) netip.AddrPort {
	return netip.AddrPortFrom(lab.SourceAddr(false, i).Addr(), steeredPort)
}

func newSteerRig(t *testing.T) *steerRig {
	testenv.Root(t)
	r := &steerRig{T: t, Campus: must(lab.NewCampus(lab.CampusConfig{Viewers: 1, Sources: 2}))}
	t.Cleanup(func() { _ = r.Campus.Close() })
	r.greet(r.WAN, steeredPort, "origin")
	r.listener = r.greet(r.Gateway, listenerPort, "listen")
	return r
}

func (r *steerRig) greet(ns *lab.Namespace, port int, name string) (l net.Listener) {
	check(r, ns.Do(func() (err error) {
		l, err = net.ListenTCP("tcp", &net.TCPAddr{Port: port})
		return err
	}))
	r.Cleanup(func() { _ = l.Close() })
	go func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			go func() {
				defer c.Close()
				_, _ = io.WriteString(c, name)
				_, _ = io.CopyBuffer(struct{ io.Writer }{c}, struct{ io.Reader }{c}, make([]byte, 16))
			}()
		}
	}()
	return l
}

func (r *steerRig) start(o steerOptions) {
	check(r, r.Gateway.Do(func() error {
		s, err := steer(lab.LANInterface, listenerPort, o)
		r.Steering = s
		if err == nil {
			r.Cleanup(func() { check(r, s.Close()) })
		}
		return err
	}))
}

// alive beats ahead of time, which gives a test on a busy machine over a second.
func (r *steerRig) alive() { r.beat(-900 * time.Millisecond) }

// reach dials an origin from a port, and checks who answers.
func (r *steerRig) reach(port, origin int, want string) (c net.Conn) {
	r.Helper()
	dialer := net.Dialer{Timeout: testenv.Patience, LocalAddr: &net.TCPAddr{Port: port}, Control: reuseAddress}
	check(r, r.LAN.Do(func() (err error) {
		c, err = dialer.Dial("tcp", originAt(origin).String())
		return err
	}))
	r.Cleanup(func() { _ = c.Close() })
	r.hear(c, want)
	return c
}

func reuseAddress(_, _ string, c syscall.RawConn) error {
	return c.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1) })
}

func (r *steerRig) hear(c net.Conn, want string) {
	r.Helper()
	check(r, c.SetDeadline(time.Now().Add(testenv.Patience)))
	got := make([]byte, len(want))
	if _, err := io.ReadFull(c, got); err != nil || string(got) != want {
		r.Fatalf("heard %q, %v; want %q", got, err, want)
	}
}

func (r *steerRig) stillWork(conns ...net.Conn) {
	r.Helper()
	for _, c := range conns {
		must(io.WriteString(c, "echo"))
		r.hear(c, "echo")
	}
}

func TestSteeringLeavesToTheOriginWhatItCannotTake(t *testing.T) {
	r := newSteerRig(t)
	earlier := r.reach(2000, 0, "origin")
	r.start(steerOptions{connections: 2})
	r.alive()
	first := r.reach(2001, 0, "listen")
	collision := r.reach(2001, 1, "origin")
	r.beat(2 * time.Second)
	stale := r.reach(2002, 0, "origin")
	r.stillWork(first)
	r.alive()
	besideEarlier := r.reach(2000, 1, "listen")
	full := r.reach(2003, 0, "origin")
	r.stillWork(earlier, first, collision, stale, besideEarlier, full)
}

func TestSteeringForgetsOnlyEndedConnections(t *testing.T) {
	r := newSteerRig(t)
	r.start(steerOptions{connections: 2})
	r.alive()
	open, ended := r.reach(2000, 0, "listen"), r.reach(2001, 0, "listen")
	check(t, ended.(*net.TCPConn).CloseWrite())
	must(io.ReadAll(ended))
	check(t, r.Sweep())
	r.alive()
	r.reach(2002, 0, "origin")
	check(t, r.sweep(monotonic()+2*otherLife))
	r.alive()
	r.reach(2003, 0, "listen")
	r.stillWork(open)
	check(t, r.sweep(monotonic()+2*openLife))
	r.alive()
	r.reach(2004, 0, "listen")
	r.reach(2005, 0, "listen")
}

func TestSteeringFollowsAPortThatIsUsedAgain(t *testing.T) {
	r := newSteerRig(t)
	r.start(steerOptions{connections: 2})
	for _, want := range []string{"listen", "listen", "origin"} {
		r.alive()
		if want == "origin" {
			r.Retire()
		}
		c := r.reach(2000, 0, want).(*net.TCPConn)
		r.stillWork(c)
		check(t, errors.Join(c.SetLinger(0), c.Close()))
	}
}

func TestAnUnreachableListenerLeavesConnectionsToTheOrigin(t *testing.T) {
	t.Parallel()
	for _, verdict := range []string{"drop", "reject with tcp reset"} {
		t.Run(verdict, func(t *testing.T) {
			r, nft := newSteerRig(t), testenv.Program(t, "nft")
			rules := "add table inet f; add chain inet f in { type filter hook input priority 0; }; add rule inet f in tcp dport 3128 "
			check(t, r.Gateway.Do(exec.Command(nft, rules+verdict).Run))
			r.start(steerOptions{connections: 2})
			r.alive()
			r.stillWork(r.reach(2000, 0, "origin"))
		})
	}
}

func (r *steerRig) filters() (n int) {
	check(r, r.Gateway.Do(func() error {
		for _, hook := range hooks {
			n += len(must(netlink.FilterList(must(netlink.LinkByName(lab.LANInterface)), hook)))
		}
		return nil
	}))
	return n
}

func TestSteeringAndPathShareAnInterface(t *testing.T) {
	for _, legacy := range []bool{false, true} {
		r := newSteerRig(t)
		open := func() (p *Path) {
			check(t, r.Gateway.Do(func() (err error) {
				p, err = Open(lab.LANInterface, Options{Memory: 1 << 20, MaxFlows: 1, Legacy: legacy})
				return err
			}))
			return p
		}
		want := func(users int) {
			t.Helper()
			if n := r.filters(); legacy && n != 2*users {
				t.Fatalf("%d filters for %d users", n, users)
			}
		}
		p := open()
		r.start(steerOptions{connections: 2, legacy: legacy})
		want(2)
		check(t, p.Close())
		want(1)
		p = open()
		want(2)
		r.alive()
		r.reach(2000, 0, "listen")
		check(t, r.Steering.Close())
		want(1)
		r.reach(2001, 0, "origin")
		check(t, p.Close())
		want(0)
	}
}

func TestSteeringChangesOnlyTheFramesItShould(t *testing.T) {
	r := newSteerRig(t)
	r.start(steerOptions{connections: 64})
	port, gatewayMAC := layers.TCPPort(2000), must(r.lans.netlink.LinkByName(lab.LANInterface)).Attrs().HardwareAddr
	changed := func(edit func(*layers.IPv4, *layers.TCP)) bool {
		port++
		ip := &layers.IPv4{Version: 4, TTL: 9, Protocol: layers.IPProtocolTCP,
			SrcIP: lab.ViewerAddr(false, 0).Addr().AsSlice(), DstIP: originAt(0).Addr().AsSlice()}
		tcp := &layers.TCP{SrcPort: port, DstPort: steeredPort, SYN: true}
		edit(ip, tcp)
		eth := &layers.Ethernet{SrcMAC: viewerMAC, DstMAC: gatewayMAC, EthernetType: layers.EthernetTypeIPv4}
		buf := gopacket.NewSerializeBuffer()
		check(t, gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true}, eth, ip, tcp))
		run := &ebpf.RunOptions{Data: buf.Bytes(), DataOut: make([]byte, 512)}
		check(t, r.Gateway.Do(func() error {
			r.alive()
			run.Context = arrivingOn(r.lans.list[0].Index)
			_, err := r.objects.Programs[steerProgSlwcacheSteer].Run(run)
			return err
		}))
		return !bytes.Equal(run.Data, run.DataOut)
	}
	plain := func(*layers.IPv4, *layers.TCP) {}
	if !changed(plain) {
		t.Fatal("a plain SYN was not steered")
	}
	others := map[string]func(*layers.IPv4, *layers.TCP){
		"first fragment": func(ip *layers.IPv4, _ *layers.TCP) { ip.Flags = layers.IPv4MoreFragments },
		"later fragment": func(ip *layers.IPv4, _ *layers.TCP) { ip.FragOffset = 1 },
		"UDP":            func(ip *layers.IPv4, _ *layers.TCP) { ip.Protocol = layers.IPProtocolUDP },
		"port 443":       func(_ *layers.IPv4, tcp *layers.TCP) { tcp.DstPort = 443 },
		"SYN and ACK":    func(_ *layers.IPv4, tcp *layers.TCP) { tcp.ACK = true },
	}
	for _, to := range []string{"198.18.0.1", "198.19.0.1", "198.19.255.255", "255.255.255.255", "233.252.0.1", "127.0.0.2", "169.254.7.7", "0.0.0.1"} {
		others[to] = func(ip *layers.IPv4, _ *layers.TCP) { ip.DstIP = net.ParseIP(to) }
	}
	for name, edit := range others {
		if changed(edit) {
			t.Errorf("%s: the frame was changed", name)
		}
	}
	check(t, r.listener.Close())
	if changed(plain) {
		t.Error("a SYN was steered to a closed listener")
	}
}
