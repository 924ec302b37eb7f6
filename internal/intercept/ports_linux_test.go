package intercept

import (
	"net"
	"net/netip"
	"syscall"
	"testing"

	"github.com/rs/zerolog"

	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

func newPortsRig(t *testing.T, cfg lab.CampusConfig, ports ...uint16) *rig {
	r := newCampus(t, cfg)
	check(t, r.Gateway.Do(func() error {
		l, err := listen(lab.LANInterface, 0, zerolog.Nop(), r.warnings, maxPending, ports...)
		if err == nil {
			r.l, r.accepted = l, r.acceptFrom(l)
		}
		return err
	}))
	return r
}

// aim makes a port of the first source the one that steered dials.
func (r *rig) aim(port uint16) {
	r.origin, r.target = r.serve(r.WAN, int(port)), netip.AddrPortFrom(r.source(0).Addr(), port)
}

func TestChosenPortsAreSteeredAndNoOthers(t *testing.T) {
	t.Parallel()
	for name, ipv6 := range map[string]bool{"IPv4": false, "IPv6": true} {
		t.Run(name, func(t *testing.T) {
			r := newPortsRig(t, lab.CampusConfig{IPv6: ipv6}, 8080, 65535)
			for _, port := range []uint16{8080, 65535} {
				r.aim(port)
				testenv.Eventually(r, "the port is steered", r.steered)
			}
			client := r.dial(r.target, request)
			served := r.next(r.accepted)
			if got := served.(*conn).Dialled(); got != r.target {
				t.Errorf("dialled %v, want %v", got, r.target)
			}
			r.stream(served, client)

			for _, port := range []uint16{8081, 0x901f} { // 8080's neighbour, and its bytes swapped
				if r.aim(port); r.steered() {
					t.Errorf("port %d is steered", port)
				}
			}
		})
	}
}

func TestOtherProtocolsOnAChosenPortPass(t *testing.T) {
	r := newPortsRig(t, lab.CampusConfig{}, 8080)
	if r.steered() {
		t.Error("port 80 is steered, though it is not named")
	}
	r.aim(8080)
	testenv.Eventually(r, "the port is steered", r.steered)
	for first, greeting := range map[string]string{"": "SSH-2.0-x\r\n", "\x16\x03\x01": "\x16\x03\x03", "OPTIONS * RTSP/1.0\r\n\r\n": "RTSP/1.0 200 OK\r\n\r\n"} {
		client := r.dial(r.target, first)
		origin := r.next(r.origin)
		r.expect(origin, first)
		r.send(origin, greeting)
		r.expect(client, greeting)
		r.stream(client, origin)
		r.stream(origin, client)
	}
}

func TestOneViewersPortReachesTwoPortsOfAHost(t *testing.T) {
	r := newPortsRig(t, lab.CampusConfig{}, 80, 8080)
	testenv.Eventually(r, "port 80 is steered", r.steered)
	dial := func() (c net.Conn) {
		dialer := net.Dialer{Timeout: testenv.Patience, LocalAddr: &net.TCPAddr{Port: 20000}, Control: func(_, _ string, raw syscall.RawConn) error {
			return raw.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1) })
		}}
		check(t, r.LAN.Do(func() (err error) {
			c, err = dialer.Dial("tcp", r.target.String())
			return err
		}))
		r.send(r.adopt(c), request)
		return c
	}
	first, served := dial(), r.next(r.accepted)
	r.aim(8080)
	second, origin := dial(), r.next(r.origin)
	r.stream(origin, second)
	r.stream(served, first)
}
