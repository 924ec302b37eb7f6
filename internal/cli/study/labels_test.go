package study

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"slwcache/internal/cli"
	"slwcache/internal/cli/clitest"
	"slwcache/internal/lab/bench/study"
)

func TestStudyLabels(t *testing.T) {
	t.Parallel()
	plot := filepath.Join(t.TempDir(), "labels.svg")
	r := clitest.ResultOf[study.Report](t, slwcache(t, "study", "labels", "--duration", "2h", "--nodes", "3,10,30", "--json", "--plot", plot))
	if len(r.Figures) != 4 || len(r.Tables) != 3 || r.Seconds != 7200 {
		t.Fatalf("got %+v", r)
	}
	if cold := r.Tables[2].Rows[2].Values; *cold[0] <= 0 || *cold[2] <= *cold[0] {
		t.Errorf("3 nodes settle in %v simulated seconds, and 30 in %v", *cold[0], *cold[2])
	}
	if svg, err := os.ReadFile(plot); err != nil || !strings.Contains(string(svg), "Fig. 2") {
		t.Errorf("the plot does not have the figure: %v", err)
	}
	bad := clitest.File(t, "bad.intra", "a b 1\nb c far\n")
	slwcache(t, "study", "labels", "--topology", bad).WantError(t, cli.ExitFailed, "bad.intra: line 2")
	slwcache(t, "study", "labels", "--nodes", "1").WantError(t, cli.ExitUsage, "--nodes")
	slwcache(t, "study", "labels", "--duration", "1s").WantError(t, cli.ExitUsage, "--duration")
}
