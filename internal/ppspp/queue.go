package ppspp

// link is an item's place in a queue.
type link[T any] struct {
	prev, next *link[T]
	item       *T
}

// queue orders items from oldest to newest without allocating. It must not
// be copied once it is in use.
type queue[T any] struct{ ends link[T] }

// oldest returns nil if the queue is empty.
func (q *queue[T]) oldest() *T {
	if q.ends.next == nil {
		return nil
	}
	return q.ends.next.item
}

// renew makes an item the newest, whether or not it was queued.
func (q *queue[T]) renew(l *link[T]) {
	if q.ends.next == nil {
		q.ends.prev, q.ends.next = &q.ends, &q.ends
	}
	l.remove()
	l.prev, l.next = q.ends.prev, &q.ends
	l.prev.next, q.ends.prev = l, l
}

// all visits the items, oldest first.
func (q *queue[T]) all(yield func(*T) bool) {
	for l := q.ends.next; l != nil && l.item != nil; l = l.next {
		if !yield(l.item) {
			return
		}
	}
}

func (l *link[T]) remove() {
	if l.next != nil {
		l.prev.next, l.next.prev = l.next, l.prev
		l.prev, l.next = nil, nil
	}
}
