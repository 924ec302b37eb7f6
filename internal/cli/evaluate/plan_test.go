package evaluate

import (
	"fmt"
	"math"
	"path/filepath"
	"strings"
	"testing"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
)

func planned(t *testing.T, line string, more ...string) planResult {
	t.Helper()
	return clitest.ResultOf[planResult](t, slwcache(t, append(strings.Fields("plan --json "+line), more...)...))
}

func TestPlanBothWays(t *testing.T) {
	for _, line := range []string{"--size 274", "--size 274KiB", "--target 0.8", "--target 80%", ""} {
		got := planned(t, "--rate 44 "+line)
		if got.Size != 274 || got.Bytes != 274<<10 || got.Memory != 274*1568 || got.HitRatio < 0.8 || got.HitRatio > 0.802 {
			t.Errorf("%s: %+v", line, got)
		}
	}
	if got := planned(t, "--rate 44 --size 1870 --lag gev:0.1,10,14"); math.Abs(got.HitRatio-0.8036) > 0.002 {
		t.Errorf("long lags: %+v", got)
	}
	if got := slwcache(t, "plan", "--rate", "44"); !strings.Contains(got.Stdout, "274 KiB") && !strings.Contains(got.Stdout, "274.0 KiB") {
		t.Errorf("the table: %+v", got)
	}
}

func TestPlanLineUps(t *testing.T) {
	if got := planned(t, "--rate 44,44 --size 548"); math.Abs(got.HitRatio-0.8) > 0.002 {
		t.Errorf("two equal channels: %+v", got)
	}
	for line, want := range map[string]float64{"--channels 10": 11835, "--channels 10 --viewers 100": 100, "--channels 2 --viewers 7,9": 16} {
		viewers, pieces := 0.0, 0.0
		for _, s := range planned(t, "--rate 44 --size 2000 "+line).Shares {
			viewers, pieces = viewers+s.Viewers, pieces+s.Pieces
		}
		if viewers != want || math.Abs(pieces-2000) > 0.01 {
			t.Errorf("%s: %v viewers share %v pieces", line, viewers, pieces)
		}
	}
}

func TestPlanRefuses(t *testing.T) {
	program.Refuses(t, "plan", map[string]string{
		"--size 10":                          "--rate",
		"--rate 0":                           "rate is 0",
		"--rate NaN":                         "rate is NaN",
		"--rate 44 --size 1 --target 0.5":    "not both",
		"--rate 44 --size 100B":              "--size",
		"--rate 44 --target 80":              "80%",
		"--rate 44 --viewers 0":              "--viewers",
		"--rate 44 --channels 0":             "--channels",
		"--rate 44 --channels 9 --viewers 3": "too few",
		"--rate 1,2 --viewers 1,2,3":         "--rate: 2 values for 3 channels",
		"--rate 44 --lag zipf":               "--lag",
		"--trace x.csv --viewers 3":          "--viewers",
	})
	slwcache(t, "plan", "--rate", "44", "--viewers", "5", "--target", "90%").WantError(t, cli.ExitFailed, "ceiling of 80%")
}

func TestPlanFromATrace(t *testing.T) {
	t.Parallel()
	for viewers, method := range map[int]string{4: "replay", 120: "model"} {
		file := filepath.Join(t.TempDir(), "trace.csv")
		if o := slwcache(t, append(strings.Fields(fmt.Sprint("trace gen --channels 1 --scale 1 --duration 60s --top-viewers ", viewers)), "--out", file)...); o.Exit != cli.ExitDone {
			t.Fatal(o)
		}
		table := planned(t, "--trace", file)
		if table.Method != method || len(table.Targets) < 3 || math.Abs(table.Ceiling-(1-1/float64(viewers))) > 0.03 {
			t.Fatalf("%d viewers: %+v", viewers, table)
		}
		simulated := clitest.ResultOf[struct {
			Results []struct {
				HitRatio float64 `json:"hit_ratio"`
			}
		}](t, slwcache(t, "sim", file, "--json", "--policy", "slw", "--size", fmt.Sprint(table.Size)))
		if got := simulated.Results[0].HitRatio; math.Abs(got-table.HitRatio) > 0.03 {
			t.Errorf("%d viewers, %d pieces: planned %v, simulated %v", viewers, table.Size, table.HitRatio, got)
		}
		slwcache(t, "plan", "--trace", file, "--target", "0.999").WantError(t, cli.ExitFailed, "ceiling")
	}
}
