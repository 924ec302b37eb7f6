package doctor

// These tests send traffic through the settings that doctor judges, to keep its verdicts true.

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/capture"
	"slwcache/internal/intercept"
	"slwcache/internal/lab"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/testenv"
	"slwcache/redirect"
)

const viewers = 4

func (r rig) attach(datapath string) (front *redirect.Front) {
	check(r, r.Gateway.Do(func() (err error) {
		front, err = redirect.Attach(lan, datapath, redirect.Config{Memory: 4 << 20, Log: zerolog.Nop()})
		return err
	}))
	r.Cleanup(func() { check(r, front.Close()) })
	return front
}

func (r rig) intercept() (l net.Listener) {
	check(r, r.Gateway.Do(func() (err error) {
		l, err = intercept.Listen(lan, zerolog.Nop())
		return err
	}))
	r.Cleanup(func() { check(r, l.Close()) })
	return l
}

// watch requires that every viewer gets every piece intact, and returns the share saved.
func (r rig) watch(ipv6 bool) float64 {
	r.Helper()
	audience, err := ppspplab.NewAudience(lab.Show{Viewers: viewers, Channels: 1, Duration: 2 * time.Second, LagLength: time.Second, Seed: 1, IPv6: ipv6})
	check(r, err)
	check(r, audience.RunOn(r.Context(), r.Campus))
	seen := audience.Total()
	if seen.Received == 0 || seen.Received != seen.Expected || seen.Corrupt > 0 {
		r.Fatalf("the viewers counted %+v", seen)
	}
	return seen.Saved()
}

func (r rig) wantCached(ipv6 bool) {
	r.Helper()
	if saved := r.watch(ipv6); saved < 0.4 { // the most is 1 - 1/viewers
		r.Errorf("the cache saved only %.2f", saved)
	}
}

func (r rig) origin(ipv6 bool, port uint16) (net.Listener, string) {
	address := netip.AddrPortFrom(lab.SourceAddr(ipv6, 0).Addr(), port).String()
	l, err := r.WAN.Listen("tcp", address)
	check(r, err)
	r.Cleanup(func() { l.Close() })
	return l, address
}

// transfer sends 4 MiB each way between a viewer that dials address and whoever accepts on l.
func (r rig) transfer(address string, l net.Listener) {
	r.Helper()
	ctx, cancel := context.WithTimeout(r.Context(), testenv.Patience)
	defer cancel()
	defer context.AfterFunc(ctx, func() {
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			l.Close()
		}
	})()
	viewer, err := r.LAN.Dial(ctx, "tcp", address)
	check(r, err)
	defer viewer.Close()
	sent := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	copy(sent, "PUT /0.ts HTTP/1.1\r\n")
	go viewer.Write(sent) //nolint:errcheck // the reader would notice
	server, err := l.Accept()
	check(r, err)
	defer server.Close()
	go server.Write(sent) //nolint:errcheck // likewise
	for _, c := range []net.Conn{server, viewer} {
		check(r, c.SetDeadline(time.Now().Add(testenv.Patience)))
		got := make([]byte, len(sent))
		if _, err := io.ReadFull(c, got); err != nil || !bytes.Equal(got, sent) {
			r.Fatalf("%v read other bytes than were sent: %v", c.LocalAddr(), err)
		}
	}
}

// firewall tracks connections as a real one does, and counts and drops what it sees forwarded.
const firewall = `nft 'add table inet t
add chain inet t in { type filter hook input priority 0; }
add rule inet t in meta l4proto tcp ct state invalid drop
add chain inet t through { type filter hook forward priority 0; policy drop; }
add rule inet t through meta l4proto udp counter'`

// atOnce runs subtests that mostly wait side by side; t.Parallel would run only one for each core.
func atOnce(t *testing.T) (run func(string, func(*testing.T)), wait func()) {
	t.Parallel()
	var running sync.WaitGroup
	return func(name string, test func(*testing.T)) { running.Go(func() { t.Run(name, test) }) }, running.Wait
}

func TestBridgeNFOffAndOn(t *testing.T) {
	run, wait := atOnce(t)
	defer wait()
	for i := range 4 {
		nf, ipv6 := i&1, i&2 != 0
		run(fmt.Sprintf("nf=%d,ipv6=%t", nf, ipv6), func(t *testing.T) {
			r := newRig(t, lab.CampusConfig{Topology: lab.Bridge, IPv6: ipv6})
			key, datapath := "net.bridge.bridge-nf-call-iptables", "kernel"
			if r.sh(bridgeAddress + bridgeRoute + firewall); ipv6 {
				key, datapath = "net.bridge.bridge-nf-call-ip6tables", "user"
				r.sh("ip address add 2001:db8::1/63 dev bridge0 nodad")
			}
			r.sh(fmt.Sprintf("sysctl -w %s=%d", key, nf))
			if nf == 1 { // the rule that the manual gives
				r.sh("nft add rule inet t through iifname bridge0 oifname bridge0 accept")
			}
			r.attach(datapath)
			intercepted := r.intercept()

			if log := r.atStart(true); strings.Count(log, "\n") != nf || strings.Count(log, key+"=0") != nf {
				t.Errorf("at start it logged %q", log)
			}
			if now := r.sh("sysctl -n " + key); now != fmt.Sprintln(nf) {
				t.Errorf("the setting is now %s", now)
			}
			r.wantCached(ipv6)
			_, address := r.origin(ipv6, 80)
			r.transfer(address, intercepted)
			if rules := r.sh("nft list ruleset"); strings.Contains(rules, "counter packets 0 ") != (nf == 0) {
				t.Errorf("the firewall should see bridged traffic only with bridge-nf:\n%s", rules)
			}
		})
	}
}

// joinTCP makes the wire carry single frames, and the gateway join them again.
func (r rig) joinTCP() {
	r.shIn(r.LAN, "ethtool -K host tso off")
	r.shIn(r.WAN, "ethtool -K host tso off")
	r.sh("ethtool -K inside gro on; ethtool -K outside gro on")
}

func TestBulkTCPWithGRO(t *testing.T) {
	run, wait := atOnce(t)
	defer wait()
	for _, topology := range []lab.Topology{lab.Router, lab.Bridge} {
		run(string(topology), func(t *testing.T) {
			r := newRig(t, lab.CampusConfig{Topology: topology})
			if r.joinTCP(); topology == lab.Bridge {
				r.sh(bridgeAddress)
			}
			front, intercepted := r.attach("kernel"), r.intercept()
			forwarded, address := r.origin(false, 8080)
			r.wantJoined(func() { r.transfer(address, forwarded) })
			_, address = r.origin(false, 80)
			r.wantJoined(func() { r.transfer(address, intercepted) })
			if r.wantCached(false); front.Err() != nil {
				t.Error(front.Err())
			}
		})
	}
}

// wantJoined listens as observe does, and requires that the viewer's segments
// come joined to tens of kilobytes, and that no packet is cut.
func (r rig) wantJoined(transfer func()) {
	r.Helper()
	var live *capture.Live
	check(r, r.Gateway.Do(func() (err error) {
		live, err = capture.Listen(lan)
		return err
	}))
	defer live.Close()
	transfer()
	live.Stop()
	var (
		dissector      capture.Dissector
		record         capture.Record
		p              capture.Packet
		largest, total int
	)
	for live.Next(&record) == nil {
		if len(record.Data) != record.Length {
			r.Fatalf("a packet of %d bytes was cut to %d", record.Length, len(record.Data))
		}
		if dissector.Dissect(&record, &p); p.Transport == capture.TCP && lab.Inside(p.Src.Addr()) {
			largest, total = max(largest, len(p.Payload)), total+len(p.Payload)
		}
	}
	if largest < 20_000 || total < 4<<20 && live.Counts().Dropped == 0 {
		r.Errorf("saw %d bytes from the viewer, at most %d in a packet; %+v", total, largest, live.Counts())
	}
}

func TestASmallMTUCostsTheSavingButNoPiece(t *testing.T) {
	run, wait := atOnce(t)
	defer wait()
	for mtu, want := range map[int]struct {
		cached bool
		level  Level
	}{1000: {false, Fail}, 1300: {false, Warn}, 1400: {true, Warn}} {
		run(fmt.Sprint(mtu), func(t *testing.T) {
			r := newRig(t, lab.CampusConfig{})
			r.sh(fmt.Sprint("ip link set inside mtu ", mtu))
			r.attach("kernel")
			saved, verdict := r.watch(false), troubles(r.examine(lan, false))[0]
			if (saved > 0.2) != want.cached || verdict.Level != want.level {
				t.Errorf("it saved %.2f, and doctor says %+v", saved, verdict)
			}
		})
	}
}
