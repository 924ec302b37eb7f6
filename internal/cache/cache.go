// Package cache is the memory of all proxies: one store for bodies, and one
// budget to which everything that costs memory is charged. When memory is
// short, whatever is worth least is evicted, whichever front holds it.
//
// Locks: charging and releasing take no lock that an owner may hold. Evicting
// calls the owners, so Trim, NewBody and Body.Append must not be
// called under a lock that an Evictor takes.
package cache

import (
	"sync"
	"sync/atomic"
)

// Worth orders what is held. The least is evicted first.
type Worth uint8

// The classes of what is held.
const (
	OnDemand Worth = iota // video on demand, and video in no manifest
	Rewind                // a channel's past
	Shared                // video on demand that several viewers play now
	Live                  // live windows, and their manifests
	Tables                // what finds the rest; its owners keep it to a share
	// inTransit is bodies that nothing holds: being fetched, or evicted and still being sent.
	inTransit
	worths
)

const (
	// Bodies in transit may take an eighth of the limit on top of it before anything is evicted for them.
	slackDivisor = 8
	minSlack     = 16 << 20
	maxBodyBytes = 256 << 20

	lastRewindDivisor = 64
)

// Peak is the most memory that a cache takes, with its bodies in transit.
func Peak(limit int64) int64 { return limit + max(limit/slackDivisor, minSlack) }

// An Evictor gives up its coldest thing, or as many as make need bytes, and
// reports whether it had any.
type Evictor func(need int64) (evicted bool)

// Cache is a budget and a store. It is safe for concurrent use.
type Cache struct {
	limit int64
	store Store
	used  [worths]atomic.Int64
	users atomic.Int64 // bodies in the store, plus one until Close

	evicting sync.Mutex // guards evictors, and lets one shortage be met at a time
	evictors [worths][]evictor

	sending   evictedBodies
	promoting sync.Mutex // lets the store move one extent at a time
}

type evictor struct {
	account *Account
	evict   Evictor
}

// Open returns a cache in memory that holds at most limit bytes.
func Open(limit int64) (*Cache, error) {
	store, err := openMemory(limit)
	if err != nil {
		return nil, err
	}
	return New(limit, store), nil
}

// New returns a cache whose bodies lie in a store, which it takes over.
func New(limit int64, store Store) *Cache {
	c := &Cache{limit: limit, store: store}
	c.users.Store(1)
	return c
}

// Close frees the store once its last body is released. Call it once.
func (c *Cache) Close() error {
	c.leave()
	return nil
}

func (c *Cache) leave() {
	if c.users.Add(-1) == 0 {
		c.store.Close()
	}
}

// Limit is the most that the cache holds.
func (c *Cache) Limit() int64 { return c.limit }

// MaxBody is the size of the largest body that it takes.
func (c *Cache) MaxBody() int64 { return min(c.limit/2, maxBodyBytes) }

// Held is the memory of all that is held.
func (c *Cache) Held() int64 { return c.sum(OnDemand, inTransit) }

// InTransit is the memory of bodies that are being fetched, or were evicted and are still being sent.
func (c *Cache) InTransit() int64 { return c.used[inTransit].Load() }

// Room is what the classes above w leave of the limit.
func (c *Cache) Room(w Worth) int64 { return max(c.limit-c.sum(w+1, inTransit), 0) }

func (c *Cache) sum(from, to Worth) (bytes int64) {
	for w := from; w < to; w++ {
		bytes += c.used[w].Load()
	}
	return bytes
}

// overPeak is by how much everything together passes the peak.
func (c *Cache) overPeak() int64 { return c.sum(OnDemand, worths) - Peak(c.limit) }

// Trim evicts until what is held fits the limit. Call it after charging.
func (c *Cache) Trim() {
	excess := func() int64 { return c.Held() - c.limit }
	if excess() <= 0 {
		return
	}
	c.evicting.Lock()
	defer c.evicting.Unlock()
	c.evict(Tables, excess)
}

// evict takes from the classes up to top until there is no excess, and reports whether it got there.
func (c *Cache) evict(top Worth, excess func() int64) bool {
	for need := excess(); need > 0; need = excess() {
		if !c.evictLeast(top, need) {
			return false
		}
	}
	return true
}

// evictLeast begins with the lowest class each time: a body that one class gives up may fall to a lower.
func (c *Cache) evictLeast(top Worth, need int64) bool {
	for w := OnDemand; w <= top; w++ {
		// The last of the rewind is mostly bodies that live windows hold too, and would free nothing.
		if w == Rewind && top > Rewind && c.used[w].Load() <= c.limit/lastRewindDivisor {
			continue
		}
		for _, e := range c.evictors[w] {
			if e.evict(need) {
				return true
			}
		}
	}
	return false
}

// makeRoom brings everything back under the peak for a body of some worth, which is charged already.
func (c *Cache) makeRoom(w Worth) bool {
	if c.overPeak() <= 0 {
		return true
	}
	c.evicting.Lock()
	defer c.evicting.Unlock()
	if w < Live {
		return c.evict(w, c.overPeak) || w == Shared && c.revoke()
	}
	// Slow viewers may pin evicted bodies at the cost of half of the live windows, but
	// not of their newer half, which many viewers are about to ask for.
	c.evict(Shared, c.overPeak)
	c.evict(Live, func() int64 { return min(c.overPeak(), c.used[Live].Load()-c.limit/2) })
	// What the last step evicts may be pinned too.
	return c.revoke() || c.evict(Live, c.overPeak) || c.revoke()
}

// revoke takes evicted bodies from their readers, oldest first, and reports whether that was enough.
func (c *Cache) revoke() bool {
	for c.overPeak() > 0 {
		b := c.sending.pop()
		if b == nil {
			return false
		}
		b.revoke()
	}
	return true
}
