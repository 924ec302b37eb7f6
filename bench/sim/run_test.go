package sim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"slwcache/internal/units"
	"slwcache/pieces"
	"slwcache/traces"
)

func TestOnePassEqualsSeparateRuns(t *testing.T) {
	// Ristretto samples at random.
	policies := slices.DeleteFunc(Policies(), func(name string) bool { return name == "ristretto" })
	sizes := []Size{{Amount: 300}, {Amount: units.MiB, Bytes: true}}
	for _, cfg := range []Config{{Workers: 1}, {Warmup: 9 * time.Second}} {
		cfg.Policies, cfg.Sizes = policies, sizes
		all := mustRun(t, workload(t, 0.01, 16*time.Second), cfg)
		for _, want := range all.Results {
			cfg.Policies, cfg.Sizes, want.GapClosed = []string{want.Policy}, []Size{want.Size}, nil
			one := mustRun(t, workload(t, 0.01, 16*time.Second), cfg)
			if one.Results[0] != want || one.Requests != all.Requests || one.Distinct != all.Distinct {
				t.Errorf("alone %+v, but together %+v of %d distinct", one, want, all.Distinct)
			}
		}
	}
}

func TestParallelEqualsSerialBeyondTheRing(t *testing.T) {
	cfg := Config{Policies: []string{"slw", "lru", opt}, Sizes: []Size{{Amount: 1000}}}
	parallel := mustRun(t, workload(t, 0.03, 50*time.Second), cfg)
	cfg.Workers = 1
	serial := mustRun(t, workload(t, 0.03, 50*time.Second), cfg)
	if !reflect.DeepEqual(parallel, serial) || serial.Requests < 2*batchesAhead*sharedBatch {
		t.Errorf("parallel %+v, serial %+v", parallel, serial)
	}
	r := serial.Results
	want := float64(r[0].Hits-r[1].Hits) / float64(r[2].Hits-r[1].Hits)
	if *r[0].GapClosed != want || serial.MeanGapClosed["slw"] != want || *r[1].GapClosed != 0 || *r[2].GapClosed != 1 {
		t.Errorf("want slw to close %v of the gap, got %+v", want, serial)
	}
}

func TestNoGapWhereLRUIsOptimal(t *testing.T) {
	report := mustRun(t, listOf(numbered(1, 2, 1)), Config{Policies: []string{"lru", opt}, Sizes: []Size{{Amount: 2}}})
	if report.Results[0].GapClosed != nil || len(report.MeanGapClosed) != 0 {
		t.Errorf("got %+v", report)
	}
}

func TestRunNamesWhatIsWrong(t *testing.T) {
	huge := numbered(1, 2)
	huge[0].Size, huge[1].Size = math.MaxInt64, math.MaxInt64
	for want, trace := range map[string]*list{
		"has no requests": listOf(nil),
		"the warm-up of 3s swallows the whole trace, which lasts 2s": listOf(numbered(1, 2, 3)),
		"line 6: EOF":         {rest: numbered(1, 2, 3, 4, 5), end: fmt.Errorf("line 6: %w", io.EOF)},
		"add up to more than": listOf(append(numbered(1, 2, 3, 4), huge...)),
	} {
		cfg := Config{Policies: []string{"lru", opt}, Sizes: []Size{{Amount: 2}}, Warmup: 3 * time.Second}
		if _, err := Run(t.Context(), trace, cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestCancelStopsAPass(t *testing.T) {
	for _, workers := range []int{0, 1} {
		ctx, cancel := context.WithCancel(t.Context())
		cfg := Config{Policies: []string{"lru", opt}, Sizes: []Size{{Amount: 9}}, Workers: workers, Progress: func(float64) { cancel() }}
		if _, err := Run(ctx, workload(t, 1, time.Hour), cfg); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		cancel()
	}
}

func TestOptRefusesEarlyWhenTheLengthIsKnown(t *testing.T) {
	g := workload(t, 0.1, 3000*time.Second)
	cfg := Config{Policies: []string{opt}, Sizes: []Size{{Amount: units.MiB, Bytes: true}}, MaxMemory: 200 * units.MiB}
	_, err := Run(t.Context(), g, cfg)
	if err == nil || !strings.Contains(err.Error(), "the limit is 200.0 MiB") || g.Progress() > 0.02 {
		t.Errorf("got %v after %v of the trace", err, g.Progress())
	}
}

func TestOptKeepsToItsMemoryWhenTheLengthIsUnknown(t *testing.T) {
	numbers := make([]uint64, 100_000)
	for i := range numbers {
		numbers[i] = uint64(i)
	}
	cfg := Config{Policies: []string{opt}, Sizes: []Size{{Amount: 10}}}
	cfg.MaxMemory = mustRun(t, listOf(numbered(numbers...)), cfg).OptMemory
	mustRun(t, listOf(numbered(numbers...)), cfg)
	cfg.MaxMemory--
	if _, err := Run(t.Context(), listOf(numbered(numbers...)), cfg); err == nil || !strings.Contains(err.Error(), "--max-memory") {
		t.Errorf("got %v", err)
	}
}

func TestCensusEstimatesBeyondItsLimit(t *testing.T) {
	const limit, n = 1 << 13, 200_000
	for name, number := range map[string]func(uint64) uint64{
		"spaced":    func(i uint64) uint64 { return i << 12 },
		"scattered": func(i uint64) uint64 { return rand.New(rand.NewPCG(i, 1)).Uint64() },
	} {
		c := newCensus()
		c.limit = limit
		for i := range uint64(2 * n) {
			c.add(pieces.Channel(i%2), number(i%n/2))
			if i == limit-1 {
				if count, estimated := c.total(); count != limit || estimated {
					t.Errorf("%s: got %d, %v at the limit", name, count, estimated)
				}
			}
		}
		count, estimated := c.total()
		if !estimated || math.Abs(float64(count)/n-1) > 0.05 || len(c.runs.slots) > 8*limit {
			t.Errorf("%s: got %d, %v in %d slots", name, count, estimated, len(c.runs.slots))
		}
	}
}

func FuzzParseSize(f *testing.F) {
	for _, text := range []string{"2000", "64MiB", "1.5 GB", "1.5", "-3", "2k", ""} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if size, err := ParseSize(text); err == nil {
			if again, err := ParseSize(size.String()); err != nil || again != size {
				t.Errorf("%q gave %v, and then %v (%v)", text, size, again, err)
			}
		}
	})
}

func BenchmarkRun(b *testing.B) {
	for _, audience := range []struct {
		scale    float64
		duration time.Duration
	}{{0.03, 200 * time.Second}, {1, 20 * time.Second}} {
		var requests []traces.Request
		g := workload(b, audience.scale, audience.duration)
		for batch := make([]traces.Request, 4096); ; {
			n, err := g.Read(batch)
			requests = append(requests, batch[:n]...)
			if err != nil {
				break
			}
		}
		for _, policy := range []string{"lru", "slw", "slw-fit", opt} {
			b.Run(fmt.Sprintf("%s/%v", policy, audience.scale), func(b *testing.B) {
				for b.Loop() {
					mustRun(b, listOf(requests), Config{Policies: []string{policy}, Sizes: []Size{{Amount: 2000}}})
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(requests)), "ns/request")
			})
		}
	}
}
