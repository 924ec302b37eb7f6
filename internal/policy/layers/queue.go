package layers

// entry is a title in its queue.
type entry struct {
	title        Title
	class        int // its top layer
	bytes        [Layers]int64
	above, below *entry
}

// upTo is the size of a layer and those under it.
func (e *entry) upTo(layer int) (size int64) {
	for _, n := range e.bytes[:layer+1] {
		size += n
	}
	return size
}

// queue is a ring: the first title is below end, and the last above it.
type queue struct {
	end entry
	len int
}

func (q *queue) init() { q.end.above, q.end.below = &q.end, &q.end }

func (q *queue) push(e *entry) { q.insert(e, &q.end) }

func (q *queue) insert(e, above *entry) {
	e.above, e.below = above, above.below
	e.above.below, e.below.above = e, e
	q.len++
}

func (q *queue) remove(e *entry) {
	e.above.below, e.below.above = e.below, e.above
	q.len--
}

// raise moves e up by so many places, and reports whether it is then the first.
func (q *queue) raise(e *entry, places int) (first bool) {
	above := &q.end
	if places > 0 && places < q.len {
		for above = e.above; places > 0 && above != &q.end; places-- {
			above = above.above
		}
	}
	q.remove(e)
	q.insert(e, above)
	return above == &q.end
}
