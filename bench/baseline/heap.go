package baseline

// ranked is a node in a heap. The lowest score is first, then the lowest order.
type ranked struct {
	score float64
	order uint64
	node  ref
}

func (a ranked) before(b ranked) bool {
	return a.score < b.score || a.score == b.score && a.order < b.order
}

// heap is a binary heap. Unlike container/heap it does not allocate for each push.
type heap []ranked

func (h *heap) push(x ranked) {
	*h = append(*h, x)
	s, i := *h, len(*h)-1
	for ; i > 0 && x.before(s[(i-1)/2]); i = (i - 1) / 2 {
		s[i] = s[(i-1)/2]
	}
	s[i] = x
}

// pop removes the first node, and gives back memory that is long unused.
func (h *heap) pop() ref {
	const small = 16
	s := *h
	first, last := s[0].node, len(s)-1
	s[0], s = s[last], s[:last]
	if last > 0 {
		s.sink()
	}
	if cap(s) > small && last < cap(s)/4 {
		s = append(heap(nil), s...)
	}
	*h = s
	return first
}

// sink moves the first entry down to its place.
func (h heap) sink() {
	x, i := h[0], 0
	for child := 1; child < len(h); child = 2*i + 1 {
		if child+1 < len(h) && h[child+1].before(h[child]) {
			child++
		}
		if !h[child].before(x) {
			break
		}
		h[i], i = h[child], child
	}
	h[i] = x
}

// lowest brings the node with the lowest score to the front, and returns it.
// Scores only rise, so an entry may be out of date until it gets there, and a
// hit need not touch the heap.
func (h heap) lowest(score func(ref) float64) ref {
	for s := score(h[0].node); s != h[0].score; s = score(h[0].node) {
		h[0].score = s
		h.sink()
	}
	return h[0].node
}
