package e2e

import (
	"maps"
	"slices"
	"sync"
	"testing"

	"slwcache/internal/testenv"
)

// together runs so many tests at a time. They mostly wait, and t.Parallel would
// allow only one for each core.
func together(t *testing.T, atOnce int, tests map[string]func(*rig)) {
	t.Helper()
	testenv.Root(t)
	binary := testenv.Binary(t)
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
