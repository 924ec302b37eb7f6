package gateway

import (
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"
)

const (
	heapCheckInterval = 100 * time.Millisecond
	// The collector always has room for garbage of an eighth of what is in use.
	garbageDivisor = 8
	minGarbage     = 4 << 20
)

// LimitHeap holds the whole process to a soft limit until restore is called.
// While connections need more than that, the limit follows them: collecting
// without pause would free nothing, and take half of the CPU.
func LimitHeap(limit int64) (restore func()) {
	previous := debug.SetMemoryLimit(limit)
	done := make(chan struct{})
	var follower sync.WaitGroup
	follower.Go(func() {
		for ticks := time.Tick(heapCheckInterval); ; {
			select {
			case <-done:
				return
			case <-ticks:
				used := heapInUse()
				debug.SetMemoryLimit(max(limit, used+max(used/garbageDivisor, minGarbage)))
			}
		}
	})
	return func() {
		close(done)
		follower.Wait()
		debug.SetMemoryLimit(previous)
	}
}

// heapInUse is what the runtime holds that no collection would give back.
func heapInUse() (bytes int64) {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/heap/unused:bytes"}, // gaps between live objects
		{Name: "/memory/classes/heap/stacks:bytes"},
		{Name: "/memory/classes/profiling/buckets:bytes"},
		{Name: "/memory/classes/metadata/mspan/inuse:bytes"},
		{Name: "/memory/classes/metadata/other:bytes"},
		{Name: "/memory/classes/other:bytes"},
	}
	metrics.Read(samples)
	for _, sample := range samples {
		bytes += int64(sample.Value.Uint64())
	}
	return bytes
}
