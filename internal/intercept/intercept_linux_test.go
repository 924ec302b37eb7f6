package intercept

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/vishvananda/netlink"

	"slwcache/bpf"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

type dialled interface {
	Dialled() netip.AddrPort
	syscall.Conn
	io.ReaderFrom
}

func (r *rig) carriesHTTPAndTunnels() {
	// One Host at two addresses.
	for i := range 2 {
		client := r.dial(r.source(i), request)
		c := r.next(r.accepted)
		if got := c.(dialled).Dialled(); got != r.source(i) {
			r.Fatalf("Dialled is %v, want %v", got, r.source(i))
		}
		r.expect(c, request)
		r.stream(client, c)
		r.stream(c, client)
	}
	const hello = "\x16\x03\x01"
	client := r.dial(r.source(1), hello)
	origin := r.next(r.origin)
	if at := addrPort(origin.LocalAddr()).Addr().Unmap(); at != r.source(1).Addr() || origin.RemoteAddr().String() == client.LocalAddr().String() {
		r.Fatalf("the tunnel runs from %v to %v", origin.RemoteAddr(), at)
	}
	r.expect(origin, hello)
	r.stream(client, origin)
	r.stream(origin, client)
	testenv.Eventually(r, "the tunnel is released", func() bool { return r.l.pending.Load() == 0 })
}

func TestEveryTopology(t *testing.T) {
	t.Parallel()
	for _, topology := range []lab.Topology{lab.Router, lab.NAT, lab.Bridge} {
		for i := range 4 {
			cfg := lab.CampusConfig{Topology: topology, IPv6: i&1 != 0, NoOffload: i&2 != 0}
			t.Run(fmt.Sprintf("%s,ipv6=%t,offload=%t", topology, cfg.IPv6, !cfg.NoOffload), func(t *testing.T) {
				newRig(t, cfg).carriesHTTPAndTunnels()
			})
		}
	}
}

func TestBigTCP(t *testing.T) {
	r := newRig(t, lab.CampusConfig{IPv6: true})
	err := r.Gateway.Do(func() error {
		return netlink.LinkSetGSOMaxSize(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: lab.LANInterface}}, 180_000)
	})
	if err != nil {
		testenv.Lack(t, "this kernel has no BIG TCP: "+err.Error())
	}
	r.carriesHTTPAndTunnels()
}

func TestOriginThatSpeaksFirst(t *testing.T) {
	r := newRig(t, lab.CampusConfig{})
	client := r.dial(r.source(0), "")
	origin := r.next(r.origin)
	r.send(origin, "220 ready\r\n")
	r.expect(client, "220 ready\r\n")
	r.send(client, request)
	r.expect(origin, request)
	r.stream(origin, client)
	r.stream(client, origin)
}

func TestLateRequestInPartsIsHandedOut(t *testing.T) {
	r := newRig(t, lab.CampusConfig{})
	client := r.dial(r.source(0), "")
	origin := r.next(r.origin)
	for _, part := range strings.SplitAfter(request, " ") {
		r.send(client, part)
		time.Sleep(10 * time.Millisecond)
	}
	r.expect(r.next(r.accepted), request)
	if got, err := io.ReadAll(origin); len(got) > 0 || err != nil {
		t.Fatalf("the origin read %q, %v", got, err)
	}
}

func TestUnfinishedLineIsTunnelled(t *testing.T) {
	r := newRig(t, lab.CampusConfig{})
	r.dial(r.source(0), "HELLO")
	r.expect(r.next(r.origin), "HELLO")
}

func TestTunnelsPassFailuresOn(t *testing.T) {
	r := newRig(t, lab.CampusConfig{})
	for _, first := range []string{"", "\x00"} {
		client := r.dial(r.source(0), first)
		origin := r.next(r.origin)
		r.expect(origin, first)
		reset(origin.(*net.TCPConn))
		r.wantReset(client)
	}
	// The gateway has no route there.
	r.wantReset(r.dial(netip.MustParseAddrPort("203.0.113.1:80"), "\x00"))
}

func TestIdleTunnelEnds(t *testing.T) {
	r := newRig(t, lab.CampusConfig{})
	a, b := r.dial(r.source(0), request), r.dial(r.source(1), request)
	ends := [2]net.Conn{r.next(r.accepted), r.next(r.accepted)}
	r.expect(ends[0], request)
	r.expect(ends[1], request)
	tunnel(ends[0].(*conn), ends[1].(*conn), 10*time.Millisecond)
	r.wantReset(a)
	r.wantReset(b)
}

func TestDirectConnectionIsClosed(t *testing.T) {
	r := newRig(t, lab.CampusConfig{})
	c, err := r.tryDial(netip.AddrPortFrom(r.gateway(), addrPort(r.l.Addr()).Port()))
	if !errors.Is(err, syscall.ECONNRESET) {
		check(t, err)
		r.wantReset(r.adopt(c))
	}
}

func TestOtherTrafficIsUntouched(t *testing.T) {
	eachIPVersion(t, func(r *rig) {
		own := r.serve(r.Gateway, 80)
		for to, server := range map[netip.AddrPort]<-chan net.Conn{
			netip.AddrPortFrom(r.source(0).Addr(), 8080):      r.serve(r.WAN, 8080),
			netip.AddrPortFrom(r.gateway(), 80):               own,
			netip.AddrPortFrom(r.source(0).Addr().Prev(), 80): own,
		} {
			client := r.dial(to, request)
			if from := r.next(server).RemoteAddr(); from.String() != client.LocalAddr().String() {
				r.Errorf("%v saw %v, and not the client", to, from)
			}
		}
	})
}

func TestManyTunnelsPauseSteering(t *testing.T) {
	r := newCampus(t, lab.CampusConfig{})
	check(t, r.start(4))
	var ends []net.Conn
	for range 2 {
		ends = append(ends, r.dial(r.source(0), "\x00"), r.next(r.origin))
	}
	testenv.Eventually(r, "requests go to the origin", func() bool { return !r.steered() })
	if got := r.warnings.Recent(); len(got) != 1 || got[0].Reason != "tunnels" {
		t.Errorf("the warnings are %v", got)
	}
	for _, c := range ends {
		_ = c.Close()
	}
	testenv.Eventually(r, "requests are steered again", r.steered)
}

func TestCloseResetsAndRestartWorks(t *testing.T) {
	r := newRig(t, lab.CampusConfig{})
	if err := r.start(maxPending); !errors.Is(err, bpf.ErrBusy) {
		t.Fatalf("a second listener: %v", err)
	}
	served, tunnelled := r.dial(r.source(0), request), r.dial(r.source(0), "\x00")
	r.next(r.accepted)
	r.next(r.origin)
	check(t, r.l.Close())
	r.wantReset(served)
	r.wantReset(tunnelled)
	if _, err := r.l.Accept(); !errors.Is(err, net.ErrClosed) || r.steered() {
		t.Fatalf("after Close, Accept gives %v or a request was steered", err)
	}
	check(t, r.start(maxPending))
	testenv.Eventually(r, "requests are steered again", r.steered)
}

func TestBridgeNeedsAnAddress(t *testing.T) {
	err := newCampus(t, lab.CampusConfig{Topology: lab.Bridge}).start(maxPending)
	if err == nil || !strings.Contains(err.Error(), `"bridge0" has no IP address`) || strings.Contains(err.Error(), "\n") {
		t.Fatalf("got %v", err)
	}
}

const childVariable = "SLWCACHE_TEST_INTERCEPT"

// TestMain doubles as a process that takes requests and says "!".
func TestMain(m *testing.M) {
	if os.Getenv(childVariable) == "" {
		m.Run()
		return
	}
	l, err := Listen(lab.LANInterface, zerolog.Nop())
	for err == nil {
		var c net.Conn
		if c, err = l.Accept(); err == nil {
			_, _ = io.WriteString(c, "!")
		}
	}
	panic(err)
}

// answeredBy sends a request, to which the process says "!" and the origin "o".
func (r *rig) answeredBy(want string) func() bool {
	return func() bool {
		c := r.dial(r.source(0), request)
		select {
		case origin := <-r.origin:
			r.send(r.adopt(origin), "o")
		case <-time.After(50 * time.Millisecond):
		}
		_ = c.SetDeadline(time.Now().Add(100 * time.Millisecond))
		got, _ := io.ReadAll(io.LimitReader(c, 1))
		return string(got) == want
	}
}

func TestFrozenOrKilledProcess(t *testing.T) {
	r := newCampus(t, lab.CampusConfig{})
	child := exec.CommandContext(t.Context(), os.Args[0])
	child.Env, child.Stderr = append(os.Environ(), childVariable+"=1"), os.Stderr
	check(t, r.Gateway.Start(child))
	testenv.Eventually(r, "the process answers", r.answeredBy("!"))
	check(t, child.Process.Signal(syscall.SIGSTOP))
	testenv.Eventually(r, "the origin answers for the frozen process", r.answeredBy("o"))
	check(t, child.Process.Signal(syscall.SIGCONT))
	testenv.Eventually(r, "the process answers again", r.answeredBy("!"))
	check(t, child.Process.Kill())
	_ = child.Wait()
	r.dial(r.source(0), request)
	r.expect(r.next(r.origin), request)
	check(t, r.start(maxPending))
	testenv.Eventually(r, "a new listener takes over", r.steered)
}
