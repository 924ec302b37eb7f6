package evaluate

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

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

func TestObserve(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	binary := testenv.Binary(t)
	for name, test := range map[string]func(*testing.T, *clitest.Site){
		"real viewers":        observeViewers,
		"drops":               observeDrops,
		"the interface goes":  observeLoss,
		"duration and errors": observeQuietly,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, clitest.NewSite(t, binary, "", lab.Router))
		})
	}
}

func TestObserveUsage(t *testing.T) {
	slwcache(t, "observe").WantError(t, cli.ExitUsage, "--lan")
	slwcache(t, "observe", "--lan", "none0", "--duration", "0s").WantError(t, cli.ExitUsage, "--duration")
	slwcache(t, "observe", "--lan", "none0", "--inside", "campus").WantError(t, cli.ExitUsage, "--inside")
}

func lanOf(t *testing.T, s *clitest.Site) (link netlink.Link) {
	t.Helper()
	if err := s.Gateway.Do(func() (err error) {
		link, err = netlink.LinkByName(lab.LANInterface)
		return err
	}); err != nil {
		t.Fatal(err)
	}
	return link
}

// observe starts to observe the LAN, and waits until it does.
func observe(t *testing.T, s *clitest.Site, flags ...string) *clitest.Process {
	t.Helper()
	p := s.Start(append([]string{"observe", "--lan", lab.LANInterface, "--memory", "16MiB"}, flags...)...)
	testenv.Eventually(t, "it listens", func() bool { return lanOf(t, s).Attrs().Promisc > 0 })
	return p
}

func observeViewers(t *testing.T, s *clitest.Site) {
	trace := filepath.Join(t.TempDir(), "requests.csv")
	p := observe(t, s, "--json", "--trace-out", trace)
	seen := s.Watch(1, 2*time.Second).Finish()
	p.Signal(syscall.SIGINT)
	got := clitest.ResultOf[observation](t, p.Wait())
	if got.Delivered != int64(seen.OriginSent) || got.Distinct != int64(seen.Expected/clitest.SiteViewers) || got.Viewers != clitest.SiteViewers ||
		got.Dropped != 0 || got.Interrupted || math.Abs(got.Saved-(1-1.0/clitest.SiteViewers)) > 0.05 {
		t.Errorf("observed %+v, but the peers counted %+v", got, seen)
	}
	if text, err := os.ReadFile(trace); err != nil || int64(strings.Count(string(text), "\n")) != 1+got.Requests || got.Requests < got.Delivered {
		t.Errorf("the trace does not hold %d requests: %v", got.Requests, err)
	}
	if seen.OriginSent < seen.Received || seen.Duplicates > seen.Repeats || lanOf(t, s).Attrs().Promisc != 0 {
		t.Errorf("it was not passive: %+v", seen)
	}
}

func observeDrops(t *testing.T, s *clitest.Site) {
	p := observe(t, s, "--json")
	p.Signal(syscall.SIGSTOP)
	testenv.Eventually(t, "it is frozen", func() bool {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Cmd.Process.Pid))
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
	p.Signal(syscall.SIGINT)
	p.Signal(syscall.SIGCONT)
	got := clitest.ResultOf[observation](t, p.Wait())
	if got.Dropped == 0 || got.Packets < sent/4 || got.Packets+int64(got.Dropped) < sent || !strings.Contains(fmt.Sprint(got.Warnings), "dropped") {
		t.Errorf("of %d packets it read %d and dropped %d: %q", sent, got.Packets, got.Dropped, got.Warnings)
	}
}

func observeLoss(t *testing.T, s *clitest.Site) {
	p := observe(t, s)
	s.Watch(1, 2*time.Second).Finish()
	link := lanOf(t, s)
	if err := s.Gateway.Do(func() error { return netlink.LinkDel(link) }); err != nil {
		t.Fatal(err)
	}
	o := p.Wait()
	if o.Exit != cli.ExitFailed || !strings.Contains(o.Stderr, "went down or was removed") ||
		!strings.Contains(o.Stdout, "would have saved") || !strings.Contains(o.Stdout, "; 0 packets dropped") {
		t.Errorf("got %+v", o)
	}
}

func observeQuietly(t *testing.T, s *clitest.Site) {
	got := clitest.ResultOf[observation](t, s.Start("observe", "--lan", "lo", "--duration", "100ms", "--json").Wait())
	if got.Packets != 0 || got.Interrupted || !strings.Contains(fmt.Sprint(got.Warnings), "no packet passed lo") {
		t.Errorf("got %+v", got)
	}
	s.Start("observe", "--lan", "none0").Wait().WantError(t, cli.ExitFailed, "none0", "no such interface", lab.LANInterface)
	s.User = &syscall.Credential{Uid: 65534, Gid: 65534}
	s.Start("observe", "--lan", lab.LANInterface).Wait().WantError(t, cli.ExitFailed, "root or CAP_NET_RAW")
}
