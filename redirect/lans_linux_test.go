package redirect

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"slwcache/bpf"
	"slwcache/internal/ppspp"
	"slwcache/internal/testenv"
	"slwcache/redirect/internal/store"
)

// onTwoLANs runs a test on each data path, with a pair on each of two interfaces.
// The two pairs are alike in every address and id.
func onTwoLANs(t *testing.T, cfg Config, secondMTU int, test func(t *testing.T, d stepped, a, b *wired)) {
	t.Parallel()
	for _, datapath := range []string{"kernel", "user"} {
		t.Run(datapath, func(t *testing.T) {
			t.Parallel()
			s, source := newSite(t), liveSource(t, libswift, 0)
			a, b := s.newSegment("a", store.EthernetMTU), s.newSegment("b", secondMTU)
			d := s.newStepped(datapath, cfg, "a", "b")
			test(t, d, d.wire(t, a, source).shake(), d.wire(t, b, source).shake())
		})
	}
}

func (g *segment) change(edit func(netlink.Link) error) {
	g.do(func() error { return edit(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: g.name}}) })
}

func TestInterfacesShareOneCache(t *testing.T) {
	onTwoLANs(t, Config{}, store.EthernetMTU, func(t *testing.T, d stepped, a, b *wired) {
		a.fetchesUpTo(1)
		b.asks(0, 1).gets(0, 1).upstream()
		a.waits().gets().upstream()

		b.asks(2, 2).upstream("REQUEST 2-2")
		a.asks(2, 2).gets().upstream("CANCEL 2-2")
		b.peerDelivers(2, 2)
		a.waits().gets(2)
		if s := d.stats(); s.Flows != 2 || s.Channels[0].Viewers != 2 || s.Hits != 2 || s.Coalesced != 1 {
			t.Errorf("%+v", s)
		}

		// The same addresses and ids, in another swarm.
		other := d.wire(t, b.g, broadcast(t, liveSource(t, libswift), "other", 0)).shake().fetchesUpTo(0)
		other.asks(0, 0).gets(0)
		a.asks(0, 0).gets(0)
	})
}

func TestRepliesFitTheSmallestMTU(t *testing.T) {
	onTwoLANs(t, Config{}, 1280, func(t *testing.T, d stepped, a, b *wired) {
		a.fetchesUpTo(0)
		b.asks(0, 0).gets(0).upstream()

		// No piece fits this one, which must not hold up either interface.
		b.g.change(func(l netlink.Link) error { return netlink.LinkSetMTU(l, 1000) })
		d.look()
		b.asks(0, 0).gets().upstream("REQUEST 0-0")
		a.asks(1, 1).upstream("REQUEST 1-1")
		b.asks(1, 1).upstream("CANCEL 1-1")
		a.peerDelivers(1, 1)
		b.waits().gets().upstream("REQUEST 1-1")
		a.asks(0, 1).gets(0, 1)
		if c := d.path.Counters(); c.SendFailed != 0 {
			t.Errorf("a reply over the MTU was tried: %+v", c)
		}
	})
}

func TestSetInterfacesChangesAllOrNothing(t *testing.T) {
	onTwoLANs(t, Config{}, store.EthernetMTU, func(t *testing.T, d stepped, a, b *wired) {
		a.fetchesUpTo(0).asks(1, 1).upstream("REQUEST 1-1")
		b.asks(1, 1).upstream("CANCEL 1-1")
		check(t, d.setInterfaces([]string{"a"}))
		b.waits().upstream("REQUEST 1-1")

		for advice, names := range map[string][]string{
			`"c"`: {"b", "c"}, "twice": {"b", "b"}, "same frames": {"b", "a", "a-bridge"}, "limit": make([]string, 65),
		} {
			if err := d.setInterfaces(names); err == nil || !strings.Contains(err.Error(), advice) {
				t.Errorf("%q: %v", names, err)
			}
		}
		b.shake().asks(0, 0).gets().upstream("REQUEST 0-0")
		a.asks(0, 0).gets(0).upstream()

		check(t, d.setInterfaces([]string{"b"}))
		b.shake().asks(0, 0).gets(0)
		a.waits().upstream("REQUEST 0-0") // its reply was never acknowledged
		a.asks(0, 0).gets().upstream("REQUEST 0-0")
		if s := d.stats(); s.Flows != 1 || !slices.Equal(s.Interfaces, []Interface{{"b", "up"}}) {
			t.Errorf("%+v", s)
		}
	})
}

func TestOpenFlowsOutlastTheirDevice(t *testing.T) {
	onTwoLANs(t, Config{}, store.EthernetMTU, func(t *testing.T, d stepped, a, b *wired) {
		a.fetchesUpTo(1).g.unplug()
		d.look()
		b.asks(0, 0).gets(0)
		check(t, d.setInterfaces([]string{"b", "a"})) // a missing one may stay

		a.g.plug(store.EthernetMTU)
		a.link.Dst[5]++
		d.look()
		a.asks(1, 1).gets(1).upstream()
		d.control(func() { d.engine.Tick(d.now + 400*time.Millisecond) })
		a.waits().gets(1) // again, and from the new address
	})
}

func TestPassThroughKeepsCacheAndFlows(t *testing.T) {
	onTwoLANs(t, Config{PassThrough: true}, store.EthernetMTU, func(_ *testing.T, d stepped, a, b *wired) {
		a.fetchesUpTo(0)
		b.fetchesUpTo(0)
		d.passThrough(false)
		a.asks(1, 1).upstream("REQUEST 1-1")
		b.asks(1, 1).upstream("CANCEL 1-1")

		d.passThrough(true)
		b.waits().upstream("REQUEST 1-1")
		b.asks(0, 1).gets().upstream("REQUEST 0-1")
		wantNotTaken(a)
		d.passThrough(false)
		b.asks(0, 0).gets(0).upstream()
	})
}

// wantNotTaken checks that a request gets through with no help from the engine,
// even straight after a handshake.
func wantNotTaken(w *wired) {
	w.Helper()
	w.shake().d.path.BeatAhead()
	_, err := unix.Write(w.g.viewer, w.up(datagram(w.peerID, w.msg(ppspp.Request, 9, 9))))
	check(w.TB, err)
	w.note(outcome{atPeer: w.g.chase(w.g.viewer, w.g.peer)}).upstream("REQUEST 9-9")
	w.waits().gets().upstream()
}

func TestNetworksAreLeftAlone(t *testing.T) {
	onTwoLANs(t, Config{}, store.EthernetMTU, func(t *testing.T, d stepped, a, b *wired) {
		b.viewer, b.peer = netip.MustParseAddrPort("[2001:db8:1::7]:7001"), netip.MustParseAddrPort("[2001:db8:2::7]:7000")
		a.fetchesUpTo(0)
		for _, c := range []struct {
			network      string
			alone, other *wired
		}{{"198.18.0.9/24", a, b}, {"192.0.2.1/32", a, b}, {"0.0.0.0/0", a, b}, {"2001:db8:1::7/128", b, a}, {"2001:db8:2::/48", b, a}, {"::/0", b, a}} {
			d.leaveAlone(nil)
			c.other.shake().asks(5, 5).upstream("REQUEST 5-5")
			c.alone.shake().asks(5, 5).upstream("CANCEL 5-5")
			d.leaveAlone([]netip.Prefix{netip.MustParsePrefix(c.network)})
			c.alone.waits().upstream("REQUEST 5-5")
			c.alone.asks(0, 0).gets().upstream("REQUEST 0-0")
			wantNotTaken(c.alone)
			c.other.asks(0, 0).gets(0).upstream()
			for _, p := range d.ports {
				d.closeLAN(p)
			}
			c.other.waits().upstream("REQUEST 0-0") // it acknowledged nothing
		}
		if p := d.stats().Passed["left_alone"]; p.Flows == 0 || p.Datagrams == 0 {
			t.Errorf("counted %+v", p)
		}
	})
}

func TestPurgeReachesTheKernel(t *testing.T) {
	onTwoLANs(t, Config{}, store.EthernetMTU, func(t *testing.T, d stepped, a, b *wired) {
		a.fetchesUpTo(1)
		if !d.purge(d.stats().Channels[0].Swarm) || d.stats().MemoryUsed != 0 {
			t.Fatalf("%+v", d.stats())
		}
		b.fetchesUpTo(1).asks(1, 1).gets(1)
	})
}

func TestAFrontFollowsItsInterfaceByItself(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	g := s.newSegment("a", store.EthernetMTU)
	attach := func() (f *Front, err error) {
		err = s.Do(func() (err error) {
			f, err = Attach("a", "auto", Config{Memory: 1 << 20, MaxFlows: 1})
			return err
		})
		return f, err
	}
	front, err := attach()
	check(t, err)
	defer func() { _ = front.Close() }()
	await := func(state string) {
		t.Helper()
		testenv.Eventually(t, "the interface is "+state, func() bool { return front.Stats().Interfaces[0] == Interface{"a", state} })
	}
	g.change(netlink.LinkSetDown)
	await("down")
	g.unplug()
	await("missing")
	g.plug(store.EthernetMTU)
	await("up")
	if _, err := attach(); !errors.Is(err, bpf.ErrBusy) {
		t.Errorf("a second copy: %v", err)
	}

	check(t, front.Close())
	front.PassThrough(true)
	front.LeaveAlone(nil)
	if err := front.SetInterfaces([]string{"a"}); !errors.Is(err, net.ErrClosed) || front.Purge("") {
		t.Errorf("after Close: %v", err)
	}
}
