package demo

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

// sideBySide is how many campuses play at once. They mostly wait, so
// t.Parallel's one for each core would be too few.
const sideBySide = 6

// attempts is how often a show may be played before it meets its goal.
const attempts = 5

// machine lets first attempts share the cores, and gives later ones all of them.
var machine sync.RWMutex

// goal is what a run must achieve, given the CPU that it needs. A stalled engine
// rightly lets requests pass, so one miss of a goal shows no fault.
type goal struct{ saved, kernelShare float64 }

func (g goal) metBy(r Result) bool {
	// Resending would hide replies that never arrive, as with a wrong checksum.
	return r.Saved >= g.saved && r.Repeats == 0 && r.Hits > 0 && r.Resent < r.Hits/4 &&
		(r.Datapath != kernel || float64(r.KernelHits) >= g.kernelShare*float64(r.Hits))
}

// achieve requires that some attempt meets the goal, and that none harms a viewer.
func (g goal) achieve(t *testing.T, datapath string, play func() Result) {
	t.Helper()
	for lock, n := machine.RLocker(), 0; n < attempts; lock, n = &machine, n+1 {
		r := func() Result {
			lock.Lock()
			defer lock.Unlock()
			return play()
		}()
		if r.Wire != WireNamespaces || r.Datapath != datapath || (datapath == user && r.KernelHits != 0) {
			t.Fatalf("got %d kernel hits on wire %q and data path %q", r.KernelHits, r.Wire, r.Datapath)
		}
		if r.Err() != nil || r.Received != r.Expected || r.Rejected != 0 || r.Saved > r.Ceiling {
			t.Fatalf("the viewers counted %+v, and the gateway rejected %d", r.Counts, r.Rejected)
		}
		if g.metBy(r) {
			return
		}
	}
	t.Errorf("none of %d attempts met %+v with nothing asked for twice", attempts, g)
}

func TestTwentyViewersInNamespaces(t *testing.T) {
	testenv.Root(t)
	for _, datapath := range []string{kernel, user} {
		t.Run(datapath, func(t *testing.T) {
			t.Parallel()
			cfg := smallConfig(20, 1, 6*time.Second)
			cfg.Datapath, cfg.Wire = datapath, WireNamespaces
			goal{saved: 0.93, kernelShare: 0.95}.achieve(t, datapath, func() Result {
				r, err := Run(t.Context(), cfg)
				if err != nil {
					t.Fatal(err)
				}
				t.Logf("saved %.4f; %+v; %+v; resent %d", r.Saved, r.Counts, r.Traffic, r.Resent)
				return r
			})
		})
	}
}

func TestEveryKindOfGateway(t *testing.T) {
	testenv.Root(t)
	var all sync.WaitGroup
	turns := make(chan struct{}, sideBySide)
	start := func(layout lab.CampusConfig, stream lab.Stream, datapath string) {
		turns <- struct{}{}
		all.Go(func() {
			defer func() { <-turns }()
			name := fmt.Sprintf("%s,%s,ipv6=%t,offload=%t,%+v", datapath, layout.Topology, layout.IPv6, !layout.NoOffload, stream)
			t.Run(name, func(t *testing.T) { playIn(t, layout, stream, datapath) })
		})
	}
	for _, topology := range []lab.Topology{lab.Router, lab.NAT, lab.Bridge} {
		for _, ipv6 := range []bool{false, true} {
			for _, noOffload := range []bool{false, true} {
				layout := lab.CampusConfig{Topology: topology, IPv6: ipv6, NoOffload: noOffload}
				start(layout, lab.Stream{}, kernel)
				start(layout, lab.Stream{Libswift: true}, kernel)
				start(layout, lab.Stream{Libswift: ipv6 != noOffload}, user)
			}
		}
	}
	for _, stream := range streams[2:] {
		start(lab.CampusConfig{Topology: lab.Router, IPv6: true, NoOffload: true}, stream, kernel)
	}
	all.Wait()
}

func playIn(t *testing.T, layout lab.CampusConfig, stream lab.Stream, datapath string) {
	if layout.Topology == lab.NAT {
		testenv.Program(t, "nft")
	}
	cfg := smallConfig(6, 1, 2*time.Second)
	cfg.Datapath = datapath
	show := cfg.show()
	show.IPv6, show.Stream, show.LagLength = layout.IPv6, stream, time.Second
	// In so short a show, one burst is a tenth of the hits.
	goal{saved: 0.7, kernelShare: 0.7}.achieve(t, datapath, func() Result {
		return performOn(t, cfg, show, func() (*stage, error) { return openCampus(cfg, layout) })
	})
}

// kernelObjects counts this process's sockets, namespaces, and eBPF maps, programs and links.
func kernelObjects(t *testing.T) (n int) {
	t.Helper()
	entries, err := os.ReadDir("/proc/self/fd")
	if err != nil {
		t.Fatal(err)
	}
	for _, entry := range entries {
		target, _ := os.Readlink("/proc/self/fd/" + entry.Name())
		if strings.HasPrefix(target, "socket:") || strings.HasPrefix(target, "net:") || strings.Contains(target, "bpf") {
			n++
		}
	}
	return n
}

func TestAnInterruptedDemoLeavesNothingOpen(t *testing.T) {
	testenv.Root(t)
	before, during := kernelObjects(t), 0
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	cfg := smallConfig(5, 1, 8*time.Second)
	cfg.Wire = WireNamespaces
	cfg.Progress = func(p Progress) {
		if p.Received > 0 {
			during = max(during, kernelObjects(t))
			stop()
		}
	}
	r, err := Run(ctx, cfg)
	if err != nil || !r.Interrupted || r.Received == 0 || r.Err() != nil {
		t.Errorf("got %+v, %v", r, err)
	}
	if after := kernelObjects(t); after > before || during <= before {
		t.Errorf("%d were open before, %d during and %d after", before, during, after)
	}
}
