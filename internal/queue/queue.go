// Package queue orders items from oldest to newest. Unlike container/list it
// never allocates, since each item carries its own Link.
package queue

// Link is an item's place in a queue.
type Link[T any] struct {
	older, newer *Link[T]
	item         *T
}

// Queue is ready as its zero value. It must not be copied once it is in use.
type Queue[T any] struct{ ends Link[T] }

// Oldest returns nil if the queue is empty.
func (q *Queue[T]) Oldest() *T { return q.ends.Newer() }

// Renew makes an item the newest, whether it was in this queue, another or none. l is its Link.
func (q *Queue[T]) Renew(item *T, l *Link[T]) {
	if q.ends.newer == nil {
		q.ends.older, q.ends.newer = &q.ends, &q.ends
	}
	l.Remove()
	l.item = item
	l.follow(q.ends.older)
}

// All visits the items, oldest first.
func (q *Queue[T]) All(yield func(*T) bool) {
	for l := q.ends.newer; l != nil && l.item != nil; l = l.newer {
		if !yield(l.item) {
			return
		}
	}
}

// Newer returns the next item, or nil.
func (l *Link[T]) Newer() *T {
	if l.newer == nil {
		return nil
	}
	return l.newer.item
}

// Overtake changes places with the next item, which must exist.
func (l *Link[T]) Overtake() {
	next := l.newer
	l.Remove()
	l.follow(next)
}

// Remove takes the item out of its queue, if it is in one.
func (l *Link[T]) Remove() {
	if l.newer != nil {
		l.older.newer, l.newer.older = l.newer, l.older
		l.older, l.newer = nil, nil
	}
}

func (l *Link[T]) follow(older *Link[T]) {
	l.older, l.newer = older, older.newer
	l.older.newer, l.newer.older = l, l
}
