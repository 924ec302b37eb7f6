package slw

import (
	"time"

	"slwcache/pieces"
)

// lru admits every piece and evicts the least recently used.
type lru struct{ ledger }

// Request does its own search, as one that calls nothing needs no stack frame.
func (l *lru) Request(_ time.Duration, id pieces.ID) bool {
	for i := l.start(id.Channel, id.Number); ; i = l.step(i) {
		r := l.index[i]
		if r == 0 {
			return false
		}
		if e := &l.entries[r]; e.number == id.Number && e.channel == id.Channel {
			l.unlink(r)
			l.push(recent, r)
			return true
		}
	}
}

func (l *lru) Admit(now time.Duration, id pieces.ID, size int64) bool {
	i := l.start(id.Channel, id.Number)
	for ; l.index[i] != 0; i = l.step(i) {
		if r := l.index[i]; l.entries[r].id() == id {
			if l.entries[r].size == size {
				return true
			}
			l.expel(r)
			return l.Admit(now, id, size)
		}
	}
	if !l.acceptable(size) {
		return false
	}
	// The piece goes in first, while the search's result still holds.
	r := l.allot(id, size)
	l.index[i] = r
	l.push(recent, r)
	if l.crowded() {
		l.grow()
	}
	for !l.fits(size) {
		victim := l.last(recent) // as expel does, without its two calls
		e := &l.entries[victim]
		l.used -= e.size
		l.unlink(victim)
		l.erase(victim)
		l.evict(e.id())
	}
	l.used += size
	return true
}

func (l *lru) SetCapacity(_ time.Duration, capacity int64) {
	l.capacity = max(capacity, 0)
	for l.used > l.capacity {
		l.expel(l.last(recent))
	}
}

func (l *lru) next(time.Duration) (ref, tick) { return l.last(recent), 0 }

func (l *lru) expel(r ref) {
	id := l.entries[r].id()
	l.discard(r)
	l.evict(id)
}

func (l *lru) Remove(id pieces.ID) {
	if r := l.find(id); r != 0 {
		l.discard(r)
	}
}

func (l *lru) Drop(ch pieces.Channel) { l.eachHeld(ch, l.expel) }

func (l *lru) Windows(time.Duration) []Window { return l.census(map[pieces.Channel]Window{}) }
