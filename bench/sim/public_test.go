package sim

import (
	"testing"

	"slwcache/internal/testenv"
	"slwcache/internal/units"
	"slwcache/traces"
)

// The figures are those that libCacheSim's own tests expect, at 128 MiB to 1 GiB.
func TestMissesEqualLibCacheSim(t *testing.T) {
	misses := map[string][8]int64{
		"lru":  {93374, 89783, 83572, 81722, 72494, 72104, 71972, 71704},
		"fifo": {93403, 89386, 84387, 84025, 72498, 72228, 72182, 72140},
		belady: {79256, 70724, 65481, 61594, 59645, 57599, 50873, 48974},
	}
	missBytes := map[string][8]int64{
		"lru":  {4214303232, 4061242368, 3778040320, 3660569600, 3100927488, 3078128640, 3075403776, 3061662720},
		"fifo": {4213112832, 4052646400, 3829170176, 3807412736, 3093146112, 3079525888, 3079210496, 3077547520},
		belady: {3472532480, 2995165696, 2726689792, 2537648128, 2403427840, 2269212672, 2134992896, 2029769728},
	}
	in, err := traces.Open([]string{testenv.Shared(t, "public/traces/cloudPhysicsIO.oracleGeneral.bin")}, traces.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer in.Close()
	cfg := Config{Policies: []string{"lru", "fifo", belady}}
	for i := range int64(8) {
		cfg.Sizes = append(cfg.Sizes, Size{Amount: (i + 1) * 128 * units.MiB, Bytes: true})
	}
	report := mustRun(t, in, cfg)
	if report.Requests != 113872 || report.Bytes != 4368040448 || report.Distinct != 48974 || len(report.Results) != 24 {
		t.Errorf("got %+v", report)
	}
	for i, r := range report.Results {
		if r.Misses != misses[r.Policy][i%8] || r.MissBytes != missBytes[r.Policy][i%8] {
			t.Errorf("want %d misses of %d bytes, got %+v", misses[r.Policy][i%8], missBytes[r.Policy][i%8], r)
		}
	}
}
