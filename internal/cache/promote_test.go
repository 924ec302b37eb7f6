package cache

import (
	"sync/atomic"
	"testing"

	"slwcache/internal/testenv"
)

// slowStore promotes nothing until it is let go.
type slowStore struct {
	Store
	start    chan struct{}
	promoted atomic.Int64
}

type slowExtent struct {
	Extent
	store *slowStore
}

func (s *slowStore) Allocate(maxBytes int64) (Extent, error) {
	e, err := s.Store.Allocate(maxBytes)
	return slowExtent{e, s}, err
}

func (e slowExtent) Promote(int64) bool {
	<-e.store.start
	e.store.promoted.Add(1)
	return true
}

func TestBodiesThatGrowPopularTogetherAreEachPromotedOnce(t *testing.T) {
	const bodies = 8
	a := open(t, 16<<20)
	store := &slowStore{Store: a.store, start: make(chan struct{})}
	a.store = store
	for range bodies {
		b := filled(t, a, noise(1000))
		for range 3 * hotHits {
			b.NoteHit()
		}
		b.Release()
	}
	close(store.start)
	testenv.Eventually(t, "all are released", func() bool { return a.InTransit() == 0 })
	if n := store.promoted.Load(); n != bodies {
		t.Errorf("%d promotions of %d bodies", n, bodies)
	}
}
