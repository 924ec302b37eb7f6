package pieces

import (
	"slices"
	"time"

	"slwcache/internal/queue"
)

// Fetch is a piece on its way from upstream. A is whatever names an asker.
type Fetch[A comparable] struct {
	ID      ID
	Owner   A // whose request went upstream
	Started time.Duration
	Waiters []A

	link queue.Link[Fetch[A]]
}

// Newer returns the fetch that started next, or nil.
func (f *Fetch[A]) Newer() *Fetch[A] { return f.link.Newer() }

// Fetches is the table of fetches under way, oldest first.
type Fetches[A comparable] struct {
	byID       map[ID]*Fetch[A]
	order      queue.Queue[Fetch[A]]
	waiting    int
	maxFetches int
	maxWaiters int
}

// NewFetches returns a table of at most maxFetches fetches, with at most
// maxWaiters waiters among them all.
func NewFetches[A comparable](maxFetches, maxWaiters int) *Fetches[A] {
	return &Fetches[A]{byID: map[ID]*Fetch[A]{}, maxFetches: maxFetches, maxWaiters: maxWaiters}
}

// Len returns the number of fetches under way.
func (t *Fetches[A]) Len() int { return len(t.byID) }

// Find returns the fetch of a piece, or nil.
func (t *Fetches[A]) Find(id ID) *Fetch[A] { return t.byID[id] }

// Start notes that owner's request went upstream. It does nothing if the piece
// is under way already or the table is full.
func (t *Fetches[A]) Start(now time.Duration, id ID, owner A) {
	if t.byID[id] != nil || len(t.byID) >= t.maxFetches {
		return
	}
	f := &Fetch[A]{ID: id, Owner: owner, Started: now}
	t.byID[id] = f
	t.order.Renew(f, &f.link)
}

// Wait adds a waiter to f. It reports false if the asker has to go upstream
// instead: it is asking a second time, or there is no room.
func (t *Fetches[A]) Wait(f *Fetch[A], asker A) bool {
	if f.Owner == asker || t.waiting >= t.maxWaiters || slices.Contains(f.Waiters, asker) {
		return false
	}
	f.Waiters = append(f.Waiters, asker)
	t.waiting++
	return true
}

// Leave takes a waiter off f, and reports whether it was waiting.
func (t *Fetches[A]) Leave(f *Fetch[A], asker A) bool {
	i := slices.Index(f.Waiters, asker)
	if i < 0 {
		return false
	}
	f.Waiters = slices.Delete(f.Waiters, i, i+1)
	t.waiting--
	return true
}

// End takes a fetch out of the table. Its waiters are now the caller's to serve.
func (t *Fetches[A]) End(f *Fetch[A]) {
	if t.byID[f.ID] != f {
		return
	}
	delete(t.byID, f.ID)
	t.waiting -= len(f.Waiters)
	f.link.Remove()
}

// Oldest returns the fetch that started first, or nil.
func (t *Fetches[A]) Oldest() *Fetch[A] { return t.order.Oldest() }
