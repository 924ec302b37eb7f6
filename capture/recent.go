package capture

import "time"

// recentTable is a map of bounded size that forgets idle entries.
type recentTable[K comparable, V any] struct {
	index map[K]*recentEntry[K, V]
	// ring.newer is the oldest entry, and ring.older the newest.
	ring    *recentEntry[K, V]
	limit   int
	idle    time.Duration
	onDrop  func(K, *V)
	crowded bool // an entry was dropped before its time
}

type recentEntry[K comparable, V any] struct {
	newer, older *recentEntry[K, V]
	used         time.Duration
	value        V
	key          K
}

func newRecentTable[K comparable, V any](limit int, idle time.Duration) recentTable[K, V] {
	ring := new(recentEntry[K, V])
	ring.newer, ring.older = ring, ring
	return recentTable[K, V]{index: map[K]*recentEntry[K, V]{}, ring: ring, limit: limit, idle: idle}
}

// use returns the value of key, which is zero if it is new. It is valid until the next use.
func (t *recentTable[K, V]) use(key K, now time.Duration) *V {
	var spare *recentEntry[K, V]
	for t.ring.newer != t.ring && now-t.ring.newer.used > t.idle {
		spare = t.dropOldest()
	}
	e := t.index[key]
	if e != nil {
		e.unlink()
	} else {
		if len(t.index) >= t.limit {
			spare, t.crowded = t.dropOldest(), true
		}
		e = spare
		if e == nil {
			e = new(recentEntry[K, V])
		}
		*e = recentEntry[K, V]{key: key}
		t.index[key] = e
	}
	e.used, e.newer, e.older = now, t.ring, t.ring.older
	e.older.newer, t.ring.older = e, e
	return &e.value
}

// peek returns the value of key, or nil, and changes nothing.
func (t *recentTable[K, V]) peek(key K) *V {
	if e := t.index[key]; e != nil {
		return &e.value
	}
	return nil
}

func (t *recentTable[K, V]) all(yield func(K, *V) bool) {
	for e := t.ring.newer; e != t.ring && yield(e.key, &e.value); {
		e = e.newer
	}
}

func (t *recentTable[K, V]) dropOldest() *recentEntry[K, V] {
	e := t.ring.newer
	e.unlink()
	delete(t.index, e.key)
	if t.onDrop != nil {
		t.onDrop(e.key, &e.value)
	}
	return e
}

func (e *recentEntry[K, V]) unlink() { e.older.newer, e.newer.older = e.newer, e.older }
