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

var (
	program  = clitest.Program{Commands}
	slwcache = program.Run
)

func TestStudySLW(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	tiny := strings.Fields("study slw --scale 0.002 --duration 12s --figure 13")
	r := clitest.ResultOf[study.Report](t, slwcache(t, append(tiny, "--json", "--plot", filepath.Join(dir, "all.svg"), "--plot-dir", filepath.Join(dir, "each"))...))
	if len(r.Figures) != 1 || len(r.Claims) != 1 {
		t.Fatalf("got %+v", r)
	}
	for _, name := range []string{"all.svg", "each/slw-fig13.svg"} {
		if svg, err := os.ReadFile(filepath.Join(dir, name)); err != nil || !strings.Contains(string(svg), "Fig. 13") {
			t.Errorf("%s does not have the figure: %v", name, err)
		}
	}
	claim := r.Claims[0]
	if table := slwcache(t, tiny...).Stdout; !strings.Contains(table, claim.Paper) || !strings.Contains(table, claim.Unit.Format(claim.Measured)) {
		t.Errorf("%+v is not in %s", claim, table)
	}
}

func TestStudyRefuses(t *testing.T) {
	t.Parallel()
	for _, line := range []string{"--figure 12", "--scale 0", "--scale NaN", "--duration 1s", "--plot figures.pdf"} {
		words := strings.Fields(line)
		slwcache(t, append([]string{"study", "slw"}, words...)...).WantError(t, cli.ExitUsage, words[0])
	}
}
