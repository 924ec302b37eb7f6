package e2e

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"slwcache/internal/testenv"
)

var scratch string // a folder that outlasts every test

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "slwcache-e2e"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(scratch)
	m.Run()
}

var buildBinary = sync.OnceValues(func() (string, error) {
	binary := filepath.Join(scratch, "slwcache")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", binary, "slwcache/cmd/slwcache").CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, out)
	}
	return binary, nil
})

// together runs so many tests at a time. They mostly wait, and t.Parallel would
// allow only one for each core.
func together(t *testing.T, atOnce int, tests map[string]func(*rig)) {
	t.Helper()
	testenv.Root(t)
	testenv.Program(t, "go")
	binary, err := buildBinary()
	if err != nil {
		t.Fatal(err)
	}
	places := make(chan struct{}, atOnce)
	var running sync.WaitGroup
	for _, name := range slices.Sorted(maps.Keys(tests)) {
		places <- struct{}{}
		running.Go(func() {
			defer func() { <-places }()
			t.Run(name, func(t *testing.T) { tests[name](&rig{T: t, binary: binary}) })
		})
	}
	running.Wait()
}
