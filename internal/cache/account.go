package cache

import (
	"slices"
	"sync/atomic"
)

// Account is one front's use of a cache. It has no share of its own: it only tells who holds what.
type Account struct {
	*Cache
	held atomic.Int64
}

// Account opens an account.
func (c *Cache) Account() *Account { return &Account{Cache: c} }

// Used is the memory of the content that the account holds, tables aside.
// What passes the limit for a moment is about to be evicted, and counts as in transit.
func (a *Account) Used() int64 { return min(a.held.Load(), a.limit) }

// Charge counts bytes that are held, or with a negative number gives them back.
// It evicts nothing: see Trim.
func (a *Account) Charge(w Worth, bytes int64) {
	a.used[w].Add(bytes)
	if w < Tables {
		a.held.Add(bytes)
	}
}

// Buffer charges bytes on the heap that a fetch has read, and reports whether there
// was room. It may evict. Either way the caller must give them back with a negative number.
func (a *Account) Buffer(bytes int64) bool {
	a.Charge(inTransit, bytes)
	return bytes <= 0 || a.makeRoom(Live)
}

// OnShortage adds an evictor for a class. Those of one class are used up in the order of their adding.
func (a *Account) OnShortage(w Worth, evict Evictor) {
	a.evicting.Lock()
	defer a.evicting.Unlock()
	a.evictors[w] = append(a.evictors[w], evictor{a, evict})
}

// Close removes the account's evictors.
func (a *Account) Close() {
	a.evicting.Lock()
	defer a.evicting.Unlock()
	for w := range a.evictors {
		a.evictors[w] = slices.DeleteFunc(a.evictors[w], func(e evictor) bool { return e.account == a })
	}
}
