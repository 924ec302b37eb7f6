package cache

import (
	"container/list"
	"time"

	"slwcache/internal/recent"
)

const (
	// coldManifest is how long a manifest goes unasked before it is worth no more than video on demand.
	coldManifest = 10 * time.Second
	// Beyond this part of the limit, manifests go before live windows.
	manifestDivisor = 4
	sweepInterval   = time.Second
	maxAudiences    = 4096 // in each of two generations
)

// giveWay says in which order an index evicts.
func (x *Index[V]) giveWay() {
	step := func(w Worth, evict func(need int64, now time.Time) bool) {
		x.account.OnShortage(w, func(need int64) bool {
			x.mu.Lock()
			defer x.mu.Unlock()
			defer x.trimEmpty()
			return evict(need, x.cfg.Now())
		})
	}
	step(OnDemand, func(_ int64, now time.Time) bool {
		if e := coldest[V](&x.manifests); e != nil && now.Sub(e.asked) > coldManifest {
			return x.evictFrom(&x.manifests)
		}
		return x.evictFrom(&x.replicas) || x.titles.shrink(now) || x.evictFrom(&x.unlisted)
	})
	step(Shared, func(int64, time.Time) bool { return x.unshare(coldest[V](&x.shared)) })
	step(Live, func(need int64, now time.Time) bool {
		used := x.live.Used()
		if used == 0 || x.manifests.bytes > x.account.Limit()/manifestDivisor {
			return x.evictFrom(&x.manifests)
		}
		x.live.SetCapacity(now.Sub(x.started), max(used-need, 0))
		return true
	})
}

func entryAt[V any](element *list.Element) *Entry[V] {
	if element == nil {
		return nil
	}
	e, _ := element.Value.(*Entry[V])
	return e
}

func coldest[V any](q *queue) *Entry[V] { return entryAt[V](q.Front()) }

func (x *Index[V]) evictFrom(q *queue) bool {
	e := coldest[V](q)
	if e != nil {
		x.evicted(e)
	}
	return e != nil
}

func (x *Index[V]) owns(e *Entry[V]) bool {
	return x.cfg.Owns == nil || e == nil || !e.Numbered || x.cfg.Owns(e.Number)
}

// offer reports whether an entry's policy takes it. The body is charged already.
func (x *Index[V]) offer(e *Entry[V], now time.Time) bool {
	a := x.account
	switch kind := e.Place.Kind; {
	case kind == Manifest:
		x.enqueue(e, &x.manifests)
	case kind == LiveSegment:
		x.live.SetCapacity(now.Sub(x.started), max(x.live.Used()+e.size+a.Limit()-a.sum(Live, inTransit), 0))
		return x.live.Admit(now.Sub(x.started), e.Place.ID, e.size)
	case !x.owns(e):
		x.enqueue(e, &x.replicas)
		return x.cfg.Replicas > 0
	case kind == UnlistedSegment:
		x.enqueue(e, &x.unlisted)
	default:
		x.enqueue(e, x.titles.admit(e, e.size+a.Limit()-a.Held()+x.replicas.bytes, now))
		return e.queue != nil
	}
	return true
}

// share keeps an entry's body for the others who are about to ask for it. Such bodies get half of the limit at most.
func (x *Index[V]) share(e *Entry[V]) {
	if !x.owns(e) {
		return // its owner keeps it
	}
	if e.shared != nil {
		x.shared.MoveToBack(e.shared)
	} else if body := e.Body(); body != nil {
		defer body.Release()
		if body.Hold(Shared) {
			e.shared = x.shared.PushBack(e)
		}
	}
	for x.account.used[Shared].Load() > x.account.Limit()/2 && x.shared.Len() > 1 {
		x.unshare(coldest[V](&x.shared))
	}
}

func (x *Index[V]) unshare(e *Entry[V]) bool {
	if e == nil || e.shared == nil {
		return false
	}
	x.shared.Remove(e.shared)
	e.shared = nil
	e.body.Drop(Shared)
	return true
}

// trimEmpty forgets the coldest entries without a body.
func (x *Index[V]) trimEmpty() {
	for left := x.empty.Len(); left > 0 && x.empty.bytes > max(x.account.Limit()/emptyDivisor, minEmptyBytes); left-- {
		if e := coldest[V](&x.empty); e.Fetching {
			x.empty.MoveToBack(e.element)
		} else {
			x.Drop(e)
		}
	}
}

// Sweep clears the entries that have expired, and forgets the empty ones that nobody asks for.
func (x *Index[V]) Sweep(now time.Time) {
	if now.Sub(x.swept).Abs() < sweepInterval {
		return
	}
	x.swept = now
	for e := coldest[V](&x.shared); e != nil && now.Sub(e.asked) > recently; e = coldest[V](&x.shared) {
		x.unshare(e)
	}
	for _, entries := range x.channels {
		for _, e := range entries {
			if e.Place.Kind == TitleSegment {
				break // a title can have very many, and none expires
			}
			if !e.expires.IsZero() && now.After(e.expires) {
				x.Clear(e)
			}
		}
	}
	for next := x.empty.Front(); next != nil; {
		e := entryAt[V](next)
		next = next.Next()
		if !e.Fetching && now.Sub(e.asked) > recently && now.After(e.expires) {
			x.Drop(e)
		}
	}
	x.titles.sweep(now)
}

// audiences remembers when each audience last asked for something twice.
type audiences struct{ repeated recent.Map[uint64, time.Time] }

func newAudiences() audiences { return audiences{recent.New[uint64, time.Time](maxAudiences)} }

func (a *audiences) note(audience uint64, now time.Time) { a.repeated.Put(audience, now) }

func (a *audiences) shared(audience uint64, now time.Time) bool {
	last, _ := a.repeated.Get(audience)
	return now.Sub(last) < recently
}
