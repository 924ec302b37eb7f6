// Package baseline holds the policies that package slw is compared with. They
// are for simulation: they keep no data and report no evictions.
package baseline

import (
	"fmt"
	"strings"
	"time"

	"slwcache/pieces"
)

// maxPieces is the most pieces a policy holds. More are declined.
const maxPieces = 1 << 30

// Cache is the part of slw.Policy that a simulation needs. It is not safe for
// concurrent use. A Cache that is also an io.Closer must be closed.
type Cache interface {
	// Request records a request, hit or miss, and reports whether the piece is held.
	Request(now time.Duration, id pieces.ID) bool
	// Admit offers a piece after a miss, and reports whether it is now held.
	// A size under 1 or over the capacity is declined. A piece that is already
	// held stays as it is.
	Admit(now time.Duration, id pieces.ID, size int64) bool
}

// Names lists the policies that New knows.
func Names() []string {
	return []string{"fifo", "lfu", "gd", "p2p", "s3fifo", "ristretto", "slw-paper"}
}

// New returns the named policy, empty. The capacity is in the unit of the
// sizes given to Admit.
func New(name string, capacity int64) (Cache, error) {
	if capacity < 1 {
		return nil, fmt.Errorf("cache capacity is %d: it must be 1 or more", capacity)
	}
	switch name {
	case "fifo":
		return &fifo{table: newTable[struct{}](), capacity: capacity}, nil
	case "lfu":
		return newFrequency(capacity, false), nil
	case "p2p":
		return newFrequency(capacity, true), nil
	case "gd":
		return &greedyDual{table: newTable[uint64](), capacity: capacity}, nil
	case "s3fifo":
		return &s3fifo{table: newTable[s3State](), capacity: capacity}, nil
	case "ristretto":
		return &tinyLFU{early: newTable[uint8](), capacity: capacity}, nil
	case "slw-paper":
		return newPaper(capacity), nil
	}
	return nil, fmt.Errorf("unknown policy %q: choose one of %s", name, strings.Join(Names(), ", "))
}
