package traces

import (
	"maps"
	"time"

	"slwcache/pieces"
)

const (
	maxBirths   = 1 << 19   // pieces whose first request is remembered
	maxDistinct = 1_500_000 // members of a distinctSet
)

// birth is the first request for a piece.
type birth struct {
	id       pieces.ID
	at       time.Duration
	requests uint32
	measured bool // it was seen at the live edge, so its lags are true
}

// births remembers the latest pieces.
type births struct {
	index         map[uint64]int32 // by hashPair
	list          []birth          // a ring, once full
	oldest, limit int
}

func newBirths(limit int) births { return births{index: map[uint64]int32{}, limit: limit} }

// hashPair is one to one within a channel. Across channels, two of a table's
// million keys meet about once in ten million tables.
func hashPair(c pieces.Channel, n uint64) uint64 { return splitMix(splitMix(c).nth(1)).nth(n) }

// find returns a piece's entry, which is blank if the piece was not known.
func (t *births) find(id pieces.ID) (b *birth, known bool) {
	key := hashPair(id.Channel, id.Number)
	if i, ok := t.index[key]; ok {
		return &t.list[i], true
	}
	i := len(t.list)
	if i < t.limit {
		t.list = append(t.list, birth{})
	} else {
		i, t.oldest = t.oldest, (t.oldest+1)%t.limit
		delete(t.index, hashPair(t.list[i].id.Channel, t.list[i].id.Number))
	}
	t.index[key], t.list[i] = int32(i), birth{id: id}
	return &t.list[i], false
}

// distinctSet counts pairs of a channel and a number. Whenever it is full it
// keeps a random half, and each member counts double: Wegman's adaptive sampling.
type distinctSet struct {
	members map[uint64]pieces.Channel
	halved  int
}

// add reports whether the pair may be new.
func (s *distinctSet) add(c pieces.Channel, n uint64) bool {
	key := hashPair(c, n)
	if !s.sampled(key) {
		return true
	}
	if _, ok := s.members[key]; ok {
		return false
	}
	if s.members == nil {
		s.members = map[uint64]pieces.Channel{}
	}
	s.members[key] = c
	for len(s.members) > maxDistinct {
		s.halved++
		maps.DeleteFunc(s.members, func(key uint64, _ pieces.Channel) bool { return !s.sampled(key) })
	}
	return true
}

func (s *distinctSet) sampled(key uint64) bool { return key&(1<<s.halved-1) == 0 }

func (s *distinctSet) total() int64 { return int64(len(s.members)) << s.halved }

func (s *distinctSet) byChannel(wanted func(pieces.Channel) bool) map[pieces.Channel]int64 {
	counts := map[pieces.Channel]int64{}
	for _, c := range s.members {
		if wanted(c) {
			counts[c] += 1 << s.halved
		}
	}
	return counts
}
