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

func TestStudyTimeshift(t *testing.T) {
	t.Parallel()
	plot := filepath.Join(t.TempDir(), "timeshift.svg")
	r := clitest.ResultOf[study.Report](t, slwcache(t, "study", "timeshift", "--figure", "3", "--json", "--plot", plot))
	if r.Study != "timeshift" || len(r.Figures) != 1 || len(r.Claims) != 4 {
		t.Fatalf("got %+v", r)
	}
	if svg, err := os.ReadFile(plot); err != nil || !strings.Contains(string(svg), "Fig. 3") {
		t.Errorf("the plot does not have the figure: %v", err)
	}
	slwcache(t, "study", "timeshift", "--figure", "4").WantError(t, cli.ExitUsage, "--figure")
}
