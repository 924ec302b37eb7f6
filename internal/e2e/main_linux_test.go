package e2e

import (
	"maps"
	"slices"
	"sync"
	"testing"

	"slwcache/internal/testenv"
)

// A virtual machine can stand still for a moment. An error is never tried again.
const attempts = 3

// tryAgain ends this attempt, unless it is the last.
func (r *rig) tryAgain(why string) {
	r.Helper()
	if !r.last {
		r.again = true
		r.Skip("trying again: " + why)
	}
}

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
			for n, again := 1, true; again; n++ {
				r := &rig{binary: binary, last: n == attempts}
				again = t.Run(name, func(t *testing.T) { r.T = t; tests[name](r) }) && r.again
			}
		})
	}
	running.Wait()
}
