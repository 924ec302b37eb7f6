package evaluate

import (
	"math"
	"strings"
	"testing"

	"slwcache/internal/cli/clitest"
)

func TestPlanTimeshift(t *testing.T) {
	for _, line := range []string{
		"--channels 5 --window 10m", "--channels 5 --target 75%", "--channels 5 --size 937.5MB",
		"--channels 5 --size 937500 --piece-size 1kB", "--bitrate 25 --interval 150s --window 5m",
	} {
		got := clitest.ResultOf[planResult](t, slwcache(t, strings.Fields("plan --timeshift --json "+line)...))
		if got.Bytes != 937_500_000 || math.Abs(got.HitRatio-0.75) > 1e-9 || (got.Size-1)*got.PieceSize >= got.Bytes || got.Size*got.PieceSize < got.Bytes {
			t.Errorf("%s: %+v", line, got)
		}
	}
	if got := slwcache(t, "plan", "--timeshift").Stdout; !strings.Contains(got, "15m0s") || !strings.Contains(got, "12.5%") {
		t.Errorf("the table: %s", got)
	}
}

func TestPlanTimeshiftRefuses(t *testing.T) {
	program.Refuses(t, "plan", map[string]string{
		"--rate 44 --window 5m":                "needs --timeshift",
		"--timeshift --rate 44":                "--rate",
		"--timeshift --window 5m --target 0.5": "only one",
		"--timeshift --window -1s":             "--window",
		"--timeshift --interval 0s":            "--interval",
		"--timeshift --bitrate NaN":            "--bitrate",
		"--timeshift --bitrate 2500000":        "Mbit/s",
		"--timeshift --channels 0":             "--channels",
		"--timeshift --target 100%":            "--target",
		"--timeshift --size 1TB":               "--size",
	})
}
