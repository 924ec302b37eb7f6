package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

func TestObserve(t *testing.T) {
	testenv.Root(t)
	binary := testenv.Binary(t)
	for name, test := range map[string]func(*testing.T, *site){
		"real viewers":        observeViewers,
		"drops":               observeDrops,
		"the interface goes":  observeLoss,
		"duration and errors": observeQuietly,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newSite(t, binary, ""))
		})
	}
}

func TestObserveUsage(t *testing.T) {
	slwcache(t, "observe").wantError(t, exitUsage, "--lan")
	slwcache(t, "observe", "--lan", "none0", "--duration", "0s").wantError(t, exitUsage, "--duration")
	slwcache(t, "observe", "--lan", "none0", "--inside", "campus").wantError(t, exitUsage, "--inside")
}

func (s *site) lan() (link netlink.Link) {
	s.t.Helper()
	if err := s.Gateway.Do(func() (err error) {
		link, err = netlink.LinkByName(lab.LANInterface)
		return err
	}); err != nil {
		s.t.Fatal(err)
	}
	return link
}

// observe starts to observe the LAN, and waits until it does.
func (s *site) observe(flags ...string) *process {
	s.t.Helper()
	p := s.start(append([]string{"observe", "--lan", lab.LANInterface, "--memory", "16MiB"}, flags...)...)
	s.await("it listens", func() bool { return s.lan().Attrs().Promisc > 0 })
	return p
}

func observeViewers(t *testing.T, s *site) {
	trace := filepath.Join(t.TempDir(), "requests.csv")
	p := s.observe("--json", "--trace-out", trace)
	seen := s.watch(1, shortStream).finish()
	p.signal(syscall.SIGINT)
	got := resultOf[observation](t, p.wait())
	if got.Delivered != int64(seen.OriginSent) || got.Distinct != int64(seen.Expected/siteViewers) || got.Viewers != siteViewers ||
		got.Dropped != 0 || got.Interrupted || math.Abs(got.Saved-(1-1.0/siteViewers)) > 0.05 {
		t.Errorf("observed %+v, but the peers counted %+v", got, seen)
	}
	if text, err := os.ReadFile(trace); err != nil || int64(strings.Count(string(text), "\n")) != 1+got.Requests || got.Requests < got.Delivered {
		t.Errorf("the trace does not hold %d requests: %v", got.Requests, err)
	}
	if seen.OriginSent < seen.Received || seen.Duplicates > seen.Repeats || s.lan().Attrs().Promisc != 0 {
		t.Errorf("it was not passive: %+v", seen)
	}
}

func observeDrops(t *testing.T, s *site) {
	p := s.observe("--json")
	p.signal(syscall.SIGSTOP)
	s.await("it is frozen", func() bool {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
		return strings.Contains(string(status), "(stopped)")
	})
	conn, err := s.LAN.ListenUDP(lab.ViewerAddr(false, 0))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	const sent = 40_000 // more than the ring holds
	for range sent {
		if _, err := conn.WriteToUDPAddrPort(make([]byte, 1400), lab.SourceAddr(false, 0)); err != nil {
			t.Fatal(err)
		}
	}
	p.signal(syscall.SIGINT)
	p.signal(syscall.SIGCONT)
	got := resultOf[observation](t, p.wait())
	if got.Dropped == 0 || got.Packets < sent/4 || got.Packets+int64(got.Dropped) < sent || !strings.Contains(fmt.Sprint(got.Warnings), "dropped") {
		t.Errorf("of %d packets it read %d and dropped %d: %q", sent, got.Packets, got.Dropped, got.Warnings)
	}
}

func observeLoss(t *testing.T, s *site) {
	p := s.observe()
	s.watch(1, 2*time.Second).finish()
	link := s.lan()
	if err := s.Gateway.Do(func() error { return netlink.LinkDel(link) }); err != nil {
		t.Fatal(err)
	}
	o := p.wait()
	if o.exit != exitFailed || !strings.Contains(o.stderr, "went down or was removed") ||
		!strings.Contains(o.stdout, "would have saved") || !strings.Contains(o.stdout, "; 0 packets dropped") {
		t.Errorf("got %+v", o)
	}
}

func observeQuietly(t *testing.T, s *site) {
	got := resultOf[observation](t, s.start("observe", "--lan", "lo", "--duration", "100ms", "--json").wait())
	if got.Packets != 0 || got.Interrupted || !strings.Contains(fmt.Sprint(got.Warnings), "no packet passed lo") {
		t.Errorf("got %+v", got)
	}
	s.start("observe", "--lan", "none0").wait().wantError(t, exitFailed, "none0", "no such interface", lab.LANInterface)
	s.user = &syscall.Credential{Uid: 65534, Gid: 65534}
	s.start("observe", "--lan", lab.LANInterface).wait().wantError(t, exitFailed, "root or CAP_NET_RAW")
}
