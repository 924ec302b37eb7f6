package packaging

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
)

func TestThePackagedManualsLinksLeadToItsFiles(t *testing.T) {
	folder := t.TempDir()
	if out, err := exec.CommandContext(t.Context(), "./manual", folder).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	pages, err := filepath.Glob(filepath.Join(folder, "docs", "*.md"))
	if len(pages) == 0 {
		t.Fatalf("no pages: %v", err)
	}
	local := regexp.MustCompile(`\]\(([^)#:]+)[)#]`)
	for _, page := range append(pages, filepath.Join(folder, "README.md")) {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, link := range local.FindAllStringSubmatch(string(text), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), link[1])); err != nil {
				t.Errorf("%s: %v", filepath.Base(page), err)
			}
		}
	}
}
