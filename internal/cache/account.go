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

// Used is the memory that the account holds.
func (a *Account) Used() int64 { return a.held.Load() }

// Charge counts bytes that are held, or with a negative number gives them back.
// It evicts nothing: see Trim.
func (a *Account) Charge(w Worth, bytes int64) {
	a.used[w].Add(bytes)
	if w != inTransit {
		a.held.Add(bytes)
	}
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
