package testenv

import (
	"maps"
	"slices"
	"sync"
	"testing"
)

// Together runs subtests side by side, so many at a time. It is for those that
// mostly wait, where t.Parallel would allow only one for each core.
func Together(t *testing.T, atOnce int, tests map[string]func(*testing.T)) {
	places := make(chan struct{}, atOnce)
	var running sync.WaitGroup
	for _, name := range slices.Sorted(maps.Keys(tests)) {
		places <- struct{}{}
		running.Go(func() {
			defer func() { <-places }()
			t.Run(name, tests[name])
		})
	}
	running.Wait()
}
