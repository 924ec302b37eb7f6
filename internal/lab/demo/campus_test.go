package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

func TestAWholeShowInNamespaces(t *testing.T) {
	testenv.Root(t)
	t.Parallel()
	tests := map[string]func(*testing.T){}
	for _, datapath := range []string{kernel, user} {
		tests[datapath] = func(t *testing.T) {
			cfg := smallConfig(20, 1, lab.MinDuration)
			cfg.Datapath, cfg.Wire = datapath, WireNamespaces
			r, err := Run(t.Context(), cfg)
			if err != nil || r.Received != r.Expected || r.Saved > r.Ceiling {
				t.Fatalf("%v: %+v", err, r)
			}
			wantUnharmed(t, r, datapath)
		}
	}
	testenv.Together(t, len(tests), tests)
}

func wantUnharmed(t *testing.T, r Result, datapath string) {
	t.Helper()
	if r.Wire != WireNamespaces || r.Datapath != datapath || (datapath == user && r.KernelHits != 0) {
		t.Errorf("got %d kernel hits on wire %q and data path %q", r.KernelHits, r.Wire, r.Datapath)
	}
	if r.Corrupt != 0 || r.Rejected != 0 {
		t.Errorf("the viewers counted %+v, and the gateway rejected %d", r.Counts, r.Rejected)
	}
}

func TestEveryKindOfGateway(t *testing.T) {
	testenv.Root(t)
	t.Parallel()
	tests := map[string]func(*testing.T){}
	add := func(layout lab.CampusConfig, stream lab.Stream, datapath string) {
		name := fmt.Sprintf("%s,%s,ipv6=%t,offload=%t,%+v", datapath, layout.Topology, layout.IPv6, !layout.NoOffload, stream)
		tests[name] = func(t *testing.T) { playIn(t, layout, stream, datapath) }
	}
	for _, topology := range []lab.Topology{lab.Router, lab.NAT, lab.Bridge} {
		for _, ipv6 := range []bool{false, true} {
			for _, noOffload := range []bool{false, true} {
				layout := lab.CampusConfig{Topology: topology, IPv6: ipv6, NoOffload: noOffload}
				add(layout, lab.Stream{}, kernel)
				add(layout, lab.Stream{Libswift: true}, kernel)
				add(layout, lab.Stream{Libswift: ipv6 != noOffload}, user)
			}
		}
	}
	for _, stream := range streams[2:] {
		add(lab.CampusConfig{Topology: lab.Router, IPv6: true, NoOffload: true}, stream, kernel)
	}
	testenv.Together(t, 12, tests)
}

// playIn plays until nothing is missing, and enough of the data path's own
// replies have reached the viewers. A starved gateway only takes longer.
func playIn(t *testing.T, layout lab.CampusConfig, stream lab.Stream, datapath string) {
	const enough = 40
	if layout.Topology == lab.NAT {
		testenv.Program(t, "nft")
	}
	cfg := smallConfig(4, 1, testenv.Patience)
	cfg.Datapath, cfg.lagLength = datapath, time.Second
	show := cfg.show()
	show.IPv6, show.Stream = layout.IPv6, stream
	s, err := openCampus(cfg, layout)
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	cfg.Progress = func(p Progress) {
		// A reply that never arrives, as with a wrong checksum, is made good by
		// the source, by a resend or by user space. None of those counts.
		status := s.Status()
		others := p.OriginSent + status.Resent
		if datapath == kernel {
			others += status.Hits - status.KernelHits + status.Coalesced
		}
		if p.Received >= others+enough && p.Missing == 0 {
			stop()
		}
	}
	r, err := perform(ctx, cfg, show, s)
	if err := errors.Join(err, s.close()); err != nil || !r.Interrupted {
		t.Errorf("the show ran out before %d replies of the cache had arrived: %v: %+v", enough, err, r)
	}
	wantUnharmed(t, r, datapath)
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
	cfg := smallConfig(5, 1, testenv.Patience)
	cfg.Wire, cfg.lagLength = WireNamespaces, time.Millisecond
	cfg.Progress = func(p Progress) {
		if p.Received > 0 {
			during = max(during, kernelObjects(t))
			stop()
		}
	}
	r, err := Run(ctx, cfg)
	if err != nil || !r.Interrupted || r.Received == 0 || r.Corrupt != 0 {
		t.Errorf("got %+v, %v", r, err)
	}
	if after := kernelObjects(t); after > before || during <= before {
		t.Errorf("%d were open before, %d during and %d after", before, during, after)
	}
}
