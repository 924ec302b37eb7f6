package baseline

import (
	"errors"
	"io"
	"testing"

	"slwcache/internal/testenv"
	"slwcache/traces"
)

func readAll(t *testing.T, path string) (trace []traces.Request) {
	in, err := traces.Open([]string{path}, traces.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer in.Close()
	for batch := make([]traces.Request, 4096); ; {
		n, err := in.Read(batch)
		if errors.Is(err, io.EOF) {
			return trace
		}
		if err != nil {
			t.Fatal(err)
		}
		trace = append(trace, batch[:n]...)
	}
}

// The figures are those that libCacheSim's own tests expect, at 128 to 1024 MiB.
func TestEqualsLibCacheSim(t *testing.T) {
	trace := readAll(t, testenv.Shared(t, "public/traces/cloudPhysicsIO.oracleGeneral.bin"))
	type result struct{ misses, bytes [8]int64 }
	for name, want := range map[string]result{
		"fifo": {
			[8]int64{93403, 89386, 84387, 84025, 72498, 72228, 72182, 72140},
			[8]int64{4213112832, 4052646400, 3829170176, 3807412736, 3093146112, 3079525888, 3079210496, 3077547520},
		},
		"s3fifo": {
			[8]int64{89307, 82387, 77041, 76791, 71300, 70343, 70455, 70355},
			[8]int64{4040718336, 3703628800, 3353047552, 3282235904, 3038256128, 2980646912, 2984458752, 2979649536},
		},
	} {
		var got result
		for i := range got.misses {
			c := open(t, name, int64(i+1)*128<<20)
			for _, r := range trace {
				if !serve(c, r) {
					got.misses[i]++
					got.bytes[i] += r.Size
				}
			}
		}
		if got != want {
			t.Errorf("%s:\n got %v\nwant %v", name, got, want)
		}
	}
}
