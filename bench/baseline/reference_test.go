package baseline

import (
	"cmp"
	"slices"
	"time"

	"slwcache/pieces"
)

// The references keep pieces in slices and search them from end to end.

type item struct {
	id           pieces.ID
	size, weight int64
}

type items []item

func (s items) index(id pieces.ID) int {
	return slices.IndexFunc(s, func(it item) bool { return it.id == id })
}

func (s items) total() (sum int64) {
	for _, it := range s {
		sum += it.size
	}
	return sum
}

func (s items) of(ch pieces.Channel) items {
	return slices.DeleteFunc(slices.Clone(s), func(it item) bool { return it.id.Channel != ch })
}

func (s *items) take(i int) item {
	it := (*s)[i]
	*s = slices.Delete(*s, i, i+1)
	return it
}

// reference serves one request, and admits the piece on a miss.
type reference func(now time.Duration, id pieces.ID, size int64) (hit bool)

func slowFIFO(capacity int64) reference {
	var held items
	return func(_ time.Duration, id pieces.ID, size int64) bool {
		hit := held.index(id) >= 0
		if !hit && size <= capacity {
			for held = append(held, item{id: id, size: size}); held.total() > capacity; {
				held.take(0)
			}
		}
		return hit
	}
}

func slowGD(capacity int64) reference {
	var held items
	return func(_ time.Duration, id pieces.ID, size int64) bool {
		if i := held.index(id); i >= 0 {
			if held[i].weight != 1 {
				it := held.take(i)
				it.weight = 1
				held = append(held, it)
			}
			return true
		}
		if size > capacity {
			return false
		}
		for held.total()+size > capacity {
			least := slices.MinFunc(held, func(a, b item) int { return cmp.Compare(a.weight, b.weight) })
			held.take(held.index(least.id))
			for i := range held {
				held[i].weight -= least.weight
			}
		}
		held = append(held, item{id, size, 1})
		return false
	}
}

func slowFrequency(capacity int64, gamma bool) reference {
	var held items
	score := map[pieces.Channel]float64{}
	return func(_ time.Duration, id pieces.ID, size int64) bool {
		if !gamma {
			score[id.Channel]++
		}
		if i := held.index(id); i >= 0 {
			held[i].weight++
			if gamma {
				score[id.Channel] += float64(held[i].size) / float64(held.of(id.Channel).total())
			}
			return true
		}
		if size > capacity {
			return false
		}
		for held.total()+size > capacity {
			held.take(held.index(slices.MinFunc(held, func(a, b item) int {
				x, y := a.id.Channel, b.id.Channel
				return cmp.Or(cmp.Compare(score[x], score[y]), cmp.Compare(x, y), cmp.Compare(a.weight, b.weight))
			}).id))
		}
		held = append(held, item{id: id, size: size})
		return false
	}
}

type slowS3 struct {
	small, main, ghosts items
	capacity            int64
}

func (s *slowS3) serve(_ time.Duration, id pieces.ID, size int64) bool {
	for _, q := range []items{s.small, s.main} {
		if i := q.index(id); i >= 0 {
			q[i].weight++
			return true
		}
	}
	if size > s.capacity {
		return false
	}
	into := &s.small
	if i := s.ghosts.index(id); i >= 0 {
		s.ghosts.take(i)
		into = &s.main
	}
	for s.small.total()+s.main.total()+size > s.capacity {
		s.evict()
	}
	*into = append(*into, item{id: id, size: size})
	return false
}

func (s *slowS3) evict() {
	share := s.capacity - s.capacity/10
	if s.main.total() > share || len(s.small) == 0 {
		for it := s.main.take(0); it.weight > 0; it = s.main.take(0) {
			s.main = append(s.main, item{it.id, it.size, min(it.weight, 3) - 1})
		}
		return
	}
	for len(s.small) > 0 && s.small[0].weight > 1 {
		it := s.small.take(0)
		s.main = append(s.main, item{id: it.id, size: it.size})
	}
	if len(s.small) == 0 {
		return
	}
	if it := s.small.take(0); it.size <= share {
		for s.ghosts = append(s.ghosts, it); s.ghosts.total() > share; {
			s.ghosts.take(0)
		}
	}
}

// slowWindow is one channel of slowPaper, in the figure's own terms.
type slowWindow struct {
	ch                                   pieces.Channel
	lower, upper, highest, origin        int64
	hot, headHot, tailHot, size, sinceNs int64
}

type slowPaper struct {
	held     items
	windows  []*slowWindow
	adjusted time.Duration
	capacity int64
}

func (s *slowPaper) window(ch pieces.Channel) *slowWindow {
	for _, w := range s.windows {
		if w.ch == ch {
			return w
		}
	}
	s.windows = append(s.windows, &slowWindow{ch: ch, lower: 1, size: 1, sinceNs: -1})
	return s.window(ch)
}

func (s *slowPaper) inside(id pieces.ID) bool {
	w := s.window(id.Channel)
	return int64(id.Number) >= w.lower && int64(id.Number) <= w.upper
}

func (s *slowPaper) sweep() {
	s.held = slices.DeleteFunc(s.held, func(it item) bool { return !s.inside(it.id) })
}

func (s *slowPaper) serve(now time.Duration, id pieces.ID, size int64) bool {
	if len(s.windows) == 0 {
		s.adjusted = now
	}
	if now >= s.adjusted+time.Second {
		s.adjust(now)
	}
	hit, w, piece := s.held.index(id) >= 0, s.window(id.Channel), int64(id.Number)
	w.hot++
	w.highest = max(w.highest, piece)
	if s.inside(id) {
		part := max((w.upper-w.lower+1)/10, 1)
		if piece < w.lower+part {
			w.tailHot++
		} else if piece > w.upper-part {
			w.headHot++
		}
		if w.headHot > w.tailHot {
			w.headHot, w.tailHot = 0, 0
			w.lower, w.upper = w.lower+1, w.upper+1
			s.sweep()
		}
	}
	if !hit && size <= s.capacity {
		w.size = size
		if s.inside(id) && s.held.total()+size <= s.capacity {
			s.held = append(s.held, item{id: id, size: size})
		}
	}
	return hit
}

func (s *slowPaper) adjust(now time.Duration) {
	s.adjusted = now
	slices.SortFunc(s.windows, func(a, b *slowWindow) int { return cmp.Or(int(b.hot-a.hot), int(a.ch)-int(b.ch)) })
	totalSize, totalHot := s.capacity, int64(0)
	for _, w := range s.windows {
		totalHot += w.hot
	}
	for _, w := range s.windows {
		if w.sinceNs < 0 {
			w.sinceNs, w.origin, w.upper = int64(now), w.highest, w.highest
		}
		width := totalSize * w.hot / max(totalHot, 1) / w.size
		if elapsed := int64(now) - w.sinceNs; w.highest > w.origin {
			width = min(width, ((w.highest-w.origin)*15e9+elapsed-1)/elapsed)
		}
		w.lower = w.upper - width + 1
		totalSize, totalHot, w.hot = totalSize-width*w.size, totalHot-w.hot, 0
	}
	s.sweep()
}
