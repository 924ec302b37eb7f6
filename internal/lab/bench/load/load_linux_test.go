package load

import (
	"errors"
	"math"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/testenv"
	"slwcache/redirect"
)

var oneTurn = measure.Plan{Turns: 1}

func init() { storeSize = 40 << 20 }

func TestDatapathCountsEveryReply(t *testing.T) {
	testenv.Root(t)
	r, err := Datapath(t.Context(), DatapathConfig{Plan: oneTurn, Viewers: 10, Pieces: 256})
	if err != nil {
		t.Fatal(err)
	}
	if want := uint64(3 * 4 * 10 * 256); r.Replies != want {
		t.Errorf("counted %d replies, want %d", r.Replies, want)
	}
	if rounds := uint64(3 * 2 * (256 + 256/8)); r.Verified <= rounds || r.Verified >= r.Replies {
		t.Errorf("verified %d replies, want one for each of %d rounds and a few more", r.Verified, rounds)
	}
	if len(r.Results) != 4 || r.Results[0].PiecesPerRequest != 1 || r.Results[1].PiecesPerRequest != 8 || r.Results[0].CPU.OfLimit.Median <= 0 {
		t.Errorf("results: %+v", r.Results)
	}
	var cores unix.CPUSet
	if err := unix.SchedGetaffinity(0, &cores); err != nil || cores.Count() != runtime.NumCPU() {
		t.Errorf("left with %d of %d cores: %v", cores.Count(), runtime.NumCPU(), err)
	}
}

func needTwoCores(t *testing.T) {
	t.Helper()
	testenv.Root(t)
	if runtime.NumCPU() < 2 {
		testenv.Lack(t, "needs two cores")
	}
}

func TestLatencyVerifiesEveryHit(t *testing.T) {
	needTwoCores(t)
	r, err := Latency(t.Context(), LatencyConfig{Plan: oneTurn, Requests: 200, Rate: 10000})
	if err != nil {
		t.Fatal(err)
	}
	if r.Verified != 400 || r.Median.Kernel.Median <= 0 || r.P99.User.Median < r.Median.User.Median {
		t.Errorf("implausible: %+v", r)
	}
}

func TestOtherTrafficCrossesWhole(t *testing.T) {
	testenv.Root(t)
	r, err := Transit(t.Context(), TransitConfig{Plan: oneTurn, Packets: 1})
	if err != nil {
		t.Fatal(err)
	}
	if r.Packets != 2*5*transitFlows || len(r.Results) != 5 {
		t.Errorf("implausible: %+v", r)
	}
}

func TestCampusFetchesEachNewPieceOnce(t *testing.T) {
	needTwoCores(t)
	r, err := Campus(t.Context(), CampusConfig{Plan: oneTurn, Scale: 0.02, Duration: 180 * time.Millisecond})
	if err != nil {
		t.Fatal(err)
	}
	for _, load := range r.Results {
		if want := 1 - float64(r.Channels)/float64(r.Flows); math.Abs(load.Saved.Median-want) > 0.01 {
			t.Errorf("%d a request: saved %.3f, want %.3f", load.PiecesPerRequest, load.Saved.Median, want)
		}
	}
}

func TestAuditRefusesAnUnplannedRun(t *testing.T) {
	b, s := datapathBench{viewers: 2, pieces: 32}, shape{8, 1}
	good := reading{Stats: redirect.Stats{Counts: redirect.Counts{Hits: 64, KernelHits: 64}}, replies: 64, numbers: 992, forwarded: 6}
	if err := b.inspect(kernelPath, s, reading{}, good).join(nil); err != nil {
		t.Fatal(err)
	}
	for complaint, spoil := range map[string]func(*reading){
		"replies: 63":  func(r *reading) { r.replies-- },
		"wrong pieces": func(r *reading) { r.numbers++ },
		"to the peer":  func(r *reading) { r.forwarded-- },
		"kernel hits":  func(r *reading) { r.KernelHits-- },
		"sent again":   func(r *reading) { r.Resent++ },
		"full ring":    func(r *reading) { r.RingFull++ },
	} {
		bad := good
		spoil(&bad)
		if err := b.inspect(kernelPath, s, reading{}, bad).join(nil); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("want a complaint of %q, got %v", complaint, err)
		} else if errors.Is(err, errDisturbed) == (complaint == "wrong pieces") {
			t.Errorf("only wrong pieces are not worth another try: %v", err)
		}
	}
}

func TestMemoryCountsTheStoreOnce(t *testing.T) {
	testenv.Root(t)
	program := testenv.Binary(t)
	const small, large = 4 << 20, 16 << 20
	var process []int64
	for _, memory := range []int64{small, large} {
		r, err := Memory(t.Context(), MemoryConfig{Program: program, Datapath: "kernel", Memory: memory, Flows: 200})
		if err != nil {
			t.Fatal(err)
		}
		if r.Flows != 200 || r.Channels != memorySwarms || r.Maps < memory || r.Process <= 0 {
			t.Errorf("implausible: %+v", r)
		}
		process = append(process, r.Process)
	}
	if grew := process[1] - process[0]; grew >= large-small {
		t.Errorf("%d more bytes of store added %d to the process", large-small, grew)
	}
}
