// Package importrules holds the test that keeps imports pointing one way.
package importrules

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"slwcache/internal/testenv"
)

var (
	algorithms = []string{"pieces", "slw", "internal/policy/timeshift", "internal/policy/layers", "internal/policy/labels", "internal/bypass"}
	core       = slices.Concat(algorithms, []string{"internal/front", "internal/cache", "internal/timeline", "internal/cluster"})
	protocols  = []string{"internal/ppspp", "internal/web", "internal/rtsp"}
	engine     = []string{"pieces", "slw", "traces", "capture", "bpf", "redirect"}
	utilities  = []string{"internal/units", "internal/version", "internal/recent", "internal/queue", "internal/pause", "internal/unpack", "internal/hostname", "internal/urlpath", "internal/repeats", "internal/redact", "internal/icy", "internal/tv/catchup"}
	anything   = []string{"*"} // but a command
)

// rules says what the code in each folder, and in those below it, may import
// besides its own folder and the utilities. Tests may import what they like.
var rules = map[string][]string{
	"pieces":                         nil,
	"slw":                            {"pieces"},
	"traces":                         {"pieces"},
	"capture":                        {"internal/ppspp"},
	"bpf":                            {"pieces"},
	"redirect":                       slices.Concat(engine, []string{"internal/ppspp", "internal/front", "internal/cluster"}),
	"bench":                          anything,
	"internal/lab/bench":             anything,
	"packaging":                      nil,
	"internal/policy/timeshift":      {"pieces"},
	"internal/policy/layers":         {"pieces"},
	"internal/policy/labels":         {"pieces"},
	"internal/bypass":                nil,
	"internal/ppspp":                 algorithms,
	"internal/web":                   slices.Concat(core, []string{"internal/media", "internal/tv/tape"}),
	"internal/tv/tape":               slices.Concat(core, []string{"internal/media"}),
	"internal/tv/tuner":              slices.Concat(core, []string{"internal/tv", "internal/tv/tape", "internal/media"}),
	"internal/tv/output/stream":      {"internal/tv/tape", "internal/tv/tuner", "internal/cache", "internal/web"},
	"internal/rtsp":                  slices.Concat(core, []string{"internal/media", "internal/tv/tape", "internal/tv/tuner", "internal/tv/output/playout"}),
	"internal/media":                 nil,
	"internal/cluster":               algorithms,
	"internal/config":                {"slw", "internal/front", "internal/policy/timeshift", "internal/cache", "internal/cluster", "internal/admin", "internal/doctor", "internal/guide", "internal/tv/m3u"},
	"internal/gateway":               slices.Concat(core, []string{"internal/config", "internal/front/adapter", "internal/front/adapter/tvfront", "internal/admin", "internal/doctor", "internal/guide"}),
	"internal/front/adapter":         slices.Concat(core, protocols, []string{"redirect", "internal/config", "internal/admin", "internal/intercept", "internal/guide", "internal/tv/tape", "internal/tv/tuner"}),
	"internal/front/adapter/tvfront": anything,
	"internal/tv/routes":             {"internal/guide", "internal/tv", "internal/tv/m3u", "internal/tv/tuner", "internal/tv/output/stream", "internal/tv/source/multicast"},
	"internal/front":                 nil,
	"internal/cache":                 {"pieces", "slw", "internal/policy/layers"},
	"internal/timeline":              {"pieces", "internal/cache", "internal/policy/timeshift"},
	"internal/intercept":             {"bpf", "internal/front"},
	"internal/doctor":                {"bpf", "internal/tv", "internal/tv/source/multicast"},
	"internal/admin":                 {"slw", "internal/front"},
	"internal/guide":                 {"internal/feed", "internal/tv"},
	"internal/feed":                  nil,
	"internal/tv/m3u":                {"internal/feed", "internal/tv"},
	"internal/lab":                   slices.Concat(protocols, []string{"internal/media"}),
	"internal/lab/demo":              slices.Concat(engine, []string{"internal/lab", "internal/config", "internal/gateway", "internal/front/adapter", "internal/admin"}),
	"internal/e2e":                   nil,
	"internal/compat":                nil,
	"internal/recent":                nil,
	"internal/queue":                 nil,
	"internal/pause":                 nil,
	"internal/unpack":                nil,
	"internal/hostname":              nil,
	"internal/urlpath":               nil,
	"internal/repeats":               nil,
	"internal/redact":                nil,
	"internal/tv/catchup":            nil,
	"internal/tv":                    nil,
	"internal/icy":                   nil,
	"internal/tv/source/httpclient":  {"internal/tv"},
	"internal/tv/source/hlssource":   {"internal/tv", "internal/tv/tape", "internal/tv/source/httpclient", "internal/tv/source/pace", "internal/media", "internal/web"},
	"internal/tv/source/httpsource":  {"internal/tv", "internal/tv/tape", "internal/tv/source/httpclient", "internal/tv/source/pace", "internal/tv/source/hlssource", "internal/media", "internal/web"},
	"internal/tv/source/multicast":   {"internal/tv", "internal/media", "internal/cache", "internal/front"},
	"internal/tv/output/hls":         {"internal/tv/tape", "internal/tv/tuner", "internal/media", "internal/cache", "internal/timeline"},
	"internal/tv/output/playout":     {"internal/tv/tape", "internal/media", "internal/cache"},
	"internal/tv/source/rtspsource":  {"internal/tv", "internal/media", "internal/front", "internal/rtsp"},
	"internal/tv/source/pace":        {"internal/tv", "internal/media"},
	"internal/tv/source/peersource":  {"internal/tv", "internal/tv/tape", "internal/tv/tuner", "internal/cluster", "internal/cache", "internal/front"},
	"internal/units":                 nil,
	"internal/version":               nil,
	"internal/chart":                 nil,
	"internal/testenv":               nil,
	"internal/importrules":           nil,
	"internal/manual":                nil,
	"internal/cli":                   {"traces", "internal/chart", "internal/gateway", "internal/config"},
	"internal/cli/operate":           anything,
	"internal/cli/evaluate":          anything,
	"internal/cli/demo":              anything,
	"internal/cli/study":             anything,
	"internal/cli/bench":             anything,
	"internal/cli/clitest":           {"internal/cli", "internal/lab", "internal/admin"},
	"cmd/slwcache":                   anything,
}

// folderOf returns the nearest folder with a rule that holds pkg, or "".
func folderOf(pkg string) string {
	nearest := ""
	for folder := range rules {
		if strings.HasPrefix(pkg+"/", folder+"/") && len(folder) > len(nearest) {
			nearest = folder
		}
	}
	return nearest
}

func allowed(from, to string) bool {
	switch {
	case to == from, slices.Contains(utilities, to):
		return true
	case to == "internal/testenv":
		return from == "internal/cli/clitest"
	case to == "internal/cli/clitest", strings.HasPrefix(to, "cmd/"):
		return false
	case strings.HasPrefix(to, "internal/cli/"): // groups of commands stay apart
		return from == "cmd/slwcache"
	}
	return slices.Equal(rules[from], anything) || slices.Contains(rules[from], to)
}

// breaches checks one line of the form "package import import ...".
func breaches(line string) []string {
	paths := strings.Fields(line)
	pkg := strings.TrimPrefix(paths[0], "slwcache/")
	from := folderOf(pkg)
	if from == "" {
		return []string{pkg + " has no import rule: add one"}
	}
	var found []string
	for _, path := range paths[1:] {
		if imported, ours := strings.CutPrefix(path, "slwcache/"); ours && !allowed(from, folderOf(imported)) {
			found = append(found, fmt.Sprintf("%s may not import %s", pkg, imported))
		}
	}
	return found
}

// watch reads every folder, so that an edit anywhere voids a cached result:
// go test cannot see what go list reads.
func watch(t *testing.T, root string) {
	t.Helper()
	err := filepath.WalkDir(root, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && entry.Name() == ".git" {
			return fs.SkipDir
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestImportsFollowTheRules(t *testing.T) {
	root := testenv.ModuleRoot(t)
	watch(t, root)
	for _, goos := range []string{"linux", "darwin", "windows"} {
		list := exec.CommandContext(t.Context(), testenv.Program(t, "go"), "list", "-e", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...")
		list.Dir, list.Env, list.Stderr = root, append(os.Environ(), "GOOS="+goos), t.Output()
		out, err := list.Output()
		if err != nil || !strings.Contains(string(out), "slwcache/cmd/slwcache ") {
			t.Fatalf("go list for %s: %v\n%s", goos, err, out)
		}
		for line := range strings.Lines(string(out)) {
			for _, breach := range breaches(line) {
				t.Errorf("%s: %s", goos, breach)
			}
		}
	}
}

func TestBreachesAreFound(t *testing.T) {
	for line, want := range map[string]int{
		"slwcache/slw fmt slwcache/pieces":                       0,
		"slwcache/bench/sim slwcache/bench/policy slwcache/slw":  0,
		"slwcache/pieces slwcache/slw slwcache/bpf":              2,
		"slwcache/internal/lab/sub slwcache/internal/gateway":    1,
		"slwcache/bench/sim slwcache/cmd/slwcache":               1,
		"slwcache/cmd/slwcache slwcache/internal/testenv":        1,
		"slwcache/internal/cli/demo slwcache/internal/cli/bench": 1,
		"slwcache/slwish fmt":                                    1,
		"slwcache/internal/admin slwcache/redirect encoding/csv": 1,
	} {
		if got := breaches(line); len(got) != want {
			t.Errorf("%s: got %q, want %d breaches", line, got, want)
		}
	}
}
