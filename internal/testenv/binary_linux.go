package testenv

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Binary returns the path of the slwcache program, alone in a folder that any
// user may enter and that ends with the test.
func Binary(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "slwcache-test") // only its owner may enter t.TempDir
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	path := filepath.Join(dir, "slwcache")
	// Unlike "go build", "go run" keeps the linked program in the build cache,
	// so all packages' tests share one link. It runs "cp PROGRAM path".
	build := exec.CommandContext(t.Context(), Program(t, "go"), "run", "-buildvcs=false", "-exec", "cp", "slwcache/cmd/slwcache", path)
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("build slwcache: %v\n%s", err, out)
	}
	if err := errors.Join(os.Chmod(dir, 0o755), os.Chmod(path, 0o755)); err != nil {
		t.Fatal(err)
	}
	return path
}
