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

func TestStudyLayers(t *testing.T) {
	t.Parallel()
	plot := filepath.Join(t.TempDir(), "layers.svg")
	r := clitest.ResultOf[study.Report](t, slwcache(t, "study", "layers", "--figure", "4", "--json", "--plot", plot))
	if len(r.Figures) != 1 || len(r.Tables) != 1 || r.Tables[0].Number != 3 {
		t.Fatalf("got %+v", r)
	}
	if svg, err := os.ReadFile(plot); err != nil || !strings.Contains(string(svg), "Fig. 4") {
		t.Errorf("the plot does not have the figure: %v", err)
	}
	var text strings.Builder
	writeStudy(&text, r)
	for _, row := range r.Tables[0].Rows {
		_, rest, _ := strings.Cut(text.String(), row.What)
		if line, _, _ := strings.Cut(rest, "\n"); !strings.HasSuffix(line, row.Unit.Format(*row.Values[len(row.Values)-1])) {
			t.Errorf("%q is not in %s", row.What, &text)
		}
	}
	slwcache(t, "study", "layers", "--figure", "9").WantError(t, cli.ExitUsage, "--figure")
	slwcache(t, "study", "layers", "--scale", "1").WantError(t, cli.ExitUsage, "--scale")
}
