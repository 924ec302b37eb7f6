package evaluate

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/testenv"
	"slwcache/traces"
)

func TestGeneratedTraceIsDescribed(t *testing.T) {
	t.Parallel()
	file, plot := filepath.Join(t.TempDir(), "t.csv.zst"), filepath.Join(t.TempDir(), "lags.svg")
	flags := strings.Fields("trace gen --json --channels 2 --scale 1 --top-viewers 100 --slope 1 --rate 11 --duration 60s --piece-size 2KiB --lag uniform:2,10 --out")
	made := clitest.ResultOf[generatedTrace](t, slwcache(t, append(flags, file)...))
	s := clitest.ResultOf[traces.Summary](t, slwcache(t, "trace", "stats", file, "--json", "--plot", plot))
	if s.Requests != made.Requests || s.Viewers != 110 || len(s.Channels) != 2 || s.PieceSize != 2048 || s.Fit == nil ||
		math.Abs(s.LagLength-7.8) > 0.6 || math.Abs(s.PieceRate-22) > 1.5 {
		t.Errorf("made %+v, and found %+v", made, s)
	}
	if svg, err := os.ReadFile(plot); err != nil || !strings.Contains(string(svg), "GEV fit") {
		t.Errorf("no fit in the plot (%v)", err)
	}
	if o := slwcache(t, "trace", "stats", file); !strings.Contains(o.Stdout, "shape ") {
		t.Errorf("no fit in %+v", o)
	}
}

func TestGenRefusesBadFlags(t *testing.T) {
	for _, flag := range []string{
		"--scale=0", "--scale=NaN", "--scale=1e300", "--scale=100", "--channels=0", "--duration=0s", "--rate=-1", "--slope=-1",
		"--top-viewers=0", "--lag=gev:1", "--stay=1ms", "--disorder=1h", "--leap-every=1.5s", "--restart-every=-1s",
		"--leap-by=999999999999999", "--piece-size=2GiB", "--out=",
	} {
		name, _, _ := strings.Cut(flag, "=")
		slwcache(t, "trace", "gen", "--out", "-", flag).WantError(t, cli.ExitUsage, name)
	}
	slwcache(t, "trace", "stats", "none.csv", "--plot", "lags.gif").WantError(t, cli.ExitUsage, "--plot")
}

func TestStatsKeepsNamesAsText(t *testing.T) {
	file := clitest.File(t, "t.csv", "time,channel,piece\n1,a\x1b[2Jb,1\n")
	if o := slwcache(t, "trace", "stats", file); !strings.Contains(o.Stdout, `a\x1b[2Jb`) || !strings.Contains(o.Stdout, "none: too short") {
		t.Errorf("got %+v", o)
	}
}

func TestStatsFindsNoStreamInDiskRequests(t *testing.T) {
	file := testenv.Shared(t, "public/traces/cloudPhysicsIO.oracleGeneral.bin")
	s := clitest.ResultOf[traces.Summary](t, slwcache(t, "trace", "stats", file, "--json"))
	if s.Requests != 113872 || s.Distinct != 48974 || s.Fit != nil || !strings.Contains(s.NoFit, "not a live stream") {
		t.Errorf("got %+v", s)
	}
}
