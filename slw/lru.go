package slw

import (
	"time"

	"slwcache/pieces"
)

// lru admits every piece and evicts the least recently used.
type lru struct{ ledger }

func (l *lru) Request(_ time.Duration, id pieces.ID) bool {
	r := l.guess(id)
	if l.wrong(r, id) {
		r = l.find(id)
	}
	if r == 0 {
		return false
	}
	l.unlink(r)
	l.push(recent, r)
	return true
}

func (l *lru) Admit(_ time.Duration, id pieces.ID, size int64) bool {
	r := l.guess(id)
	if l.wrong(r, id) {
		r = l.find(id)
	}
	if r != 0 {
		if l.entries[r].size == size {
			return true
		}
		l.expel(r)
	}
	if !l.acceptable(size) {
		return false
	}
	for !l.fits(size) {
		l.expel(l.last(recent))
	}
	l.push(recent, l.insert(id, size))
	l.used += size
	return true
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
