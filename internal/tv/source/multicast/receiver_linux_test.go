package multicast

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/front"
	"slwcache/internal/lab"
	"slwcache/internal/lab/castlab"
	"slwcache/internal/testenv"
)

// rig is a gateway with no multicast route. Groups are joined on its LAN side, which can be made to fail.
type rig struct {
	*testing.T
	*lab.Campus
	receiver *Receiver
	ipv6     bool
}

func newRig(t *testing.T, ipv6 bool, cfg Config) rig {
	testenv.Root(t)
	t.Parallel()
	r := rig{T: t, ipv6: ipv6}
	var err error
	r.Campus, err = lab.NewCampus(lab.CampusConfig{IPv6: ipv6, Viewers: 2, Sources: 1})
	r.check(err)
	t.Cleanup(func() { r.check(r.Close()) })
	cfg.Interface, cfg.Warnings = lab.LANInterface, front.NewWarnings(zerolog.Nop(), time.Now)
	if cfg.Silence == 0 {
		cfg.Silence = testenv.Patience
	}
	r.receiver, err = New(cfg)
	r.check(err)
	return r
}

func (r rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r rig) host(i int) netip.Addr { return lab.ViewerAddr(r.ipv6, i).Addr() }

func (r rig) dial(from *lab.Namespace, cfg castlab.Config) (s *castlab.Sender) {
	cfg.Interface = lab.HostInterface
	r.check(from.Do(func() (err error) {
		s, err = castlab.Dial(cfg)
		return err
	}))
	r.Cleanup(func() { r.check(s.Close()) })
	return s
}

type watch struct {
	sink
	ended chan error
}

func (r rig) watch(g Group) *watch {
	address, err := Parse("/udp/" + g.String())
	r.check(err)
	w := &watch{ended: make(chan error, 1)}
	go func() {
		w.ended <- r.Gateway.Do(func() error { return r.receiver.Receive(r.Context(), address, w) })
		close(w.ended)
	}()
	r.Cleanup(func() { r.Log(<-w.ended) })
	return w
}

// await sends a packet until it is the latest to have come, so all before it has been read.
func (r rig) await(w *watch, s *castlab.Sender, mark int) {
	r.Helper()
	testenv.Eventually(r, fmt.Sprint("packet ", mark), func() (came bool) {
		_, _ = s.Write(packet(mark)) // a link may not be ready
		w.do(func() { came = bytes.HasSuffix(w.data, packet(mark)) })
		return came
	})
}

func (r rig) warned(reason string) bool {
	return slices.ContainsFunc(r.receiver.cfg.Warnings.Recent(), func(w front.Warning) bool { return w.Reason == reason })
}

func (r rig) wantEnd(w *watch, cause string) {
	r.Helper()
	if err := <-w.ended; err == nil || !strings.Contains(err.Error(), cause) {
		r.Fatalf("ended with %v, want %q", err, cause)
	}
}

var someGroup = Group{AddrPort: netip.MustParseAddrPort("239.1.1.1:5000")}

func TestGroupsOnOnePortNeverMix(t *testing.T) {
	for _, format := range []string{"232.1.1.%d:5000", "[ff3e::%d]:5000"} {
		t.Run(format, func(t *testing.T) {
			r := newRig(t, format[0] == '[', Config{})
			var watches []*watch
			var senders []*castlab.Sender
			add := func(g Group, rtp bool) {
				watches = append(watches, r.watch(g))
				senders = append(senders, r.dial(r.LAN, castlab.Config{Group: g.AddrPort, Source: g.Source, RTP: rtp}))
			}
			group := func(i int) netip.AddrPort { return netip.MustParseAddrPort(fmt.Sprintf(format, 1+i)) }
			const groups = 24 // more than one socket may join
			for i := range groups {
				add(Group{AddrPort: group(i)}, i%2 == 0)
			}
			add(Group{group(groups), r.host(0)}, false)
			add(Group{group(groups), r.host(1)}, false)

			// Another program has the port, and the first group on the other interface.
			var other *net.UDPConn
			var own netip.Addr
			r.check(r.Gateway.Do(func() error {
				outside, err := net.InterfaceByName(lab.WANInterface)
				r.check(err)
				addrs, err := outside.Addrs()
				r.check(err)
				own = netip.MustParsePrefix(addrs[0].String()).Addr()
				other, err = net.ListenMulticastUDP("udp", outside, net.UDPAddrFromAddrPort(group(0)))
				return err
			}))
			defer other.Close()
			testenv.Eventually(t, "all have joined", func() bool { return r.receiver.joined.Load() == int64(len(watches)) })
			// A stream follows its first sender, so strangers go first.
			for mark, to := range map[int]netip.AddrPort{1000: group(0), 1001: netip.AddrPortFrom(own, 5000)} {
				s, got := r.dial(r.WAN, castlab.Config{Group: to}), make([]byte, 1500)
				testenv.Eventually(t, "the other program gets its datagram", func() bool {
					_ = s.Send(packet(mark))
					r.check(other.SetReadDeadline(time.Now().Add(20 * time.Millisecond)))
					n, _ := other.Read(got)
					return bytes.Equal(got[:n], packet(mark))
				})
			}
			for i, w := range watches {
				r.await(w, senders[i], i)
			}
			for i, w := range watches {
				if marks := slices.Compact(strings.Fields(w.String())); len(marks) != 1 {
					t.Errorf("group %d got %s", i, marks)
				}
			}
			if r.warned("multicast_senders") {
				t.Error("a socket heard two senders")
			}
		})
	}
}

func TestABurstAndAHugeDatagramComeWhole(t *testing.T) {
	r := newRig(t, false, Config{})
	w, s := r.watch(someGroup), r.dial(r.LAN, castlab.Config{Group: someGroup.AddrPort})
	r.await(w, s, 0)
	var sent []byte
	for n := range 7000 {
		sent = append(sent, packet(1+n)...)
	}
	const huge = 348 * 188
	r.check(s.Send(sent[:huge]))
	_, err := s.Write(sent[huge:])
	r.check(err)
	r.await(w, s, 7001)
	w.do(func() {
		if !bytes.Contains(w.data, sent) || w.lost > 0 {
			t.Errorf("got %d bytes of %d, and lost %d", len(w.data), len(sent), w.lost)
		}
	})
}

func TestWhatTheKernelDropsIsCounted(t *testing.T) {
	r := newRig(t, false, Config{})
	w, s := r.watch(someGroup), r.dial(r.LAN, castlab.Config{Group: someGroup.AddrPort})
	r.await(w, s, 0)
	const datagrams, each = 10_000, 7
	w.do(func() { // so the receiver is held up
		_, err := s.Write(bytes.Repeat(packet(1), datagrams*each))
		r.check(err)
	})
	testenv.Eventually(t, "each datagram has come or is counted", func() (all bool) {
		w.do(func() { all = bytes.Count(w.data, packet(1))/each+w.lost == datagrams })
		return all && r.warned("multicast_overrun")
	})
}

func TestTheInterfaceMayFail(t *testing.T) {
	r := newRig(t, false, Config{})
	w, s := r.watch(someGroup), r.dial(r.LAN, castlab.Config{Group: someGroup.AddrPort, RTP: true})
	r.await(w, s, 1)
	r.check(r.LANDown())
	r.check(r.LANUp())
	r.await(w, s, 2)

	r.check(r.DeleteLAN())
	r.wantEnd(r.watch(someGroup), "no such interface")
	r.check(r.RemakeLAN())
	r.wantEnd(w, "interface")
	r.await(r.watch(someGroup), r.dial(r.LAN, castlab.Config{Group: someGroup.AddrPort}), 3)
}

func TestEachFailureSaysWhy(t *testing.T) {
	r := newRig(t, false, Config{Silence: 20 * time.Millisecond})
	r.wantEnd(r.watch(someGroup), "239.1.1.1:5000 on inside: nothing arrived")
	r.check(r.LANDown())
	r.wantEnd(r.watch(someGroup), "the interface is down")
	other, err := r.Gateway.ListenUDP(netip.MustParseAddrPort("0.0.0.0:5000"))
	r.check(err)
	defer other.Close()
	r.wantEnd(r.watch(someGroup), "another program has UDP port 5000")
}

func TestTheLimitIsKeptAndGroupsAreLeft(t *testing.T) {
	r := newRig(t, false, Config{MaxGroups: 1})
	joined := func() (igmp bool) {
		r.check(r.Gateway.Do(func() error {
			table, err := os.ReadFile("/proc/thread-self/net/igmp")
			igmp = bytes.Contains(table, []byte("010101EF")) || bytes.Contains(table, []byte("EF010101"))
			return err
		}))
		return igmp
	}
	address, err := Parse("udp://" + someGroup.String())
	r.check(err)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	ended := make(chan error, 1)
	go func() { ended <- r.Gateway.Do(func() error { return r.receiver.Receive(ctx, address, &sink{}) }) }()
	testenv.Eventually(t, "it has joined", joined)
	second := Group{AddrPort: netip.MustParseAddrPort("239.1.1.2:5000")}
	if err := <-r.watch(second).ended; !errors.Is(err, ErrLimit) {
		t.Errorf("a second group: %v", err)
	}
	cancel()
	if err := <-ended; !errors.Is(err, context.Canceled) || joined() {
		t.Errorf("it ended with %v, and is joined: %v", err, joined())
	}
	r.await(r.watch(second), r.dial(r.LAN, castlab.Config{Group: second.AddrPort}), 1)
}

// snoop puts a switch before the gateway, which notes the groups that it hears joined. It returns a shell there.
func (r rig) snoop() (sh func(script string) string) {
	testenv.Program(r, "bridge")
	sh = func(script string) string {
		var out []byte
		if err := r.LAN.Do(func() (err error) {
			out, err = exec.CommandContext(r.Context(), "sh", "-ec", script).CombinedOutput()
			return err
		}); err != nil {
			r.Fatalf("%s: %v\n%s", script, err, out)
		}
		return string(out)
	}
	sh(`ip link add switch type bridge mcast_snooping 1 mcast_igmp_version 3; ip link set host master switch; ip link set switch up`)
	return sh
}

func TestASwitchThatForgetsIsToldAgain(t *testing.T) {
	for _, g := range []Group{someGroup, {netip.MustParseAddrPort("232.1.1.1:5000"), lab.ViewerAddr(false, 0).Addr()}} {
		t.Run(g.String(), func(t *testing.T) {
			r := newRig(t, false, Config{})
			sh := r.snoop()
			known := func() bool { return strings.Contains(sh("bridge mdb show"), g.Addr().String()) }
			forget := func() { sh("ip link set host nomaster; ip link set host master switch") }
			// The kernel's own report is sent once, so that it cannot be taken for ours.
			r.check(r.Gateway.Do(func() error { return os.WriteFile("/proc/sys/net/ipv4/igmp_qrv", []byte("1"), 0) }))
			var s *socket
			r.check(r.Gateway.Do(func() (err error) {
				s, err = join(lab.LANInterface, g)
				return err
			}))
			defer s.close()
			testenv.Eventually(t, "the switch hears the join", known)
			m := membership{Receiver: r.receiver, group: g, socket: s, stream: stream{sender: sender{from: senderA}, heard: time.Minute}}
			keep := func(now time.Duration) { r.check(r.Gateway.Do(func() error { return m.keep(now) })) }

			forget()
			keep(time.Minute + checkInterval)
			testenv.Eventually(t, "a group that has stopped is joined again", known)
			m.stream.heard += checkInterval + maxInterval
			if keep(m.stream.heard); !r.warned("multicast_lapse") {
				t.Error("no warning")
			}
			for range 2 {
				// The last of the kernel's reports for the rejoin may be yet to come.
				testenv.Eventually(t, "the switch has forgotten", func() bool {
					forget()
					return !known()
				})
				m.stream.heard += renewInterval
				keep(m.stream.heard)
				testenv.Eventually(t, "a group that flows is renewed", known)
			}
		})
	}
}
