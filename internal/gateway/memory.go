package gateway

import "slwcache/internal/units"

const (
	// headroom is what a gateway may take beyond Config.Memory.
	headroom = 64 * units.MiB
	// offHeap is the part of headroom that the Go runtime does not count: the
	// binary's own pages, the kernel's ring and its flow table.
	offHeap = 24 * units.MiB
	// The policy keeps records of pieces on the heap, up to a sixteenth of their size.
	recordsDivisor = 16
	// maxLANMemory is the kernel's limit for the one map that holds the pieces.
	maxLANMemory = 4 * units.GiB
)

// records is the part of Memory that goes to the policy's records. Headroom
// covers those of a cache of the default size.
func (c Config) records() int64 {
	return max(c.Memory-DefaultMemory, 0) / recordsDivisor
}

// HeapLimit is the soft limit for the Go runtime that keeps a process with one
// gateway within Memory + 64 MiB. The pieces lie outside the heap.
func (c Config) HeapLimit() int64 {
	return headroom - offHeap + c.records()
}
