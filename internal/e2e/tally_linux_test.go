package e2e

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"slwcache/internal/lab"
)

// tally is which pieces of one channel were fetched and verified.
type tally struct {
	stretch uint64 // pieces

	mu      sync.Mutex
	end     uint64 // follows the newest piece that was sent
	sent    map[uint64]int
	got     [siteViewers]map[uint64]bool
	whole   [siteViewers]uint64 // each viewer has all the pieces before this one
	firsts  [siteViewers]int    // how many pieces each had before the others
	failure error
}

func newTally(stretch uint64) *tally {
	t := &tally{stretch: stretch, sent: map[uint64]int{}}
	for v := range t.got {
		t.got[v] = map[uint64]bool{}
	}
	return t
}

func (t *tally) Sent(p lab.Piece) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sent[p.Number]++
	t.end = max(t.end, p.Number+1)
}

func (t *tally) Received(viewer int, p lab.Piece, _ time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if p.Number >= slices.Max(t.whole[:]) {
		t.firsts[viewer]++
	}
	for t.got[viewer][p.Number] = true; t.got[viewer][t.whole[viewer]]; t.whole[viewer]++ {
		delete(t.got[viewer], t.whole[viewer])
	}
}

func (t *tally) Failed(_ int, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.failure = err
}

func (t *tally) edge() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.end
}

// progress returns how far each viewer has everything, and which one most often leads.
func (t *tally) progress() (whole [siteViewers]uint64, leader int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.whole, slices.Index(t.firsts[:], slices.Max(t.firsts[:]))
}

// findStretch objects unless the latest stretch that all viewers have lies
// beyond mark, and was fetched from low to high times a piece.
func (t *tally) findStretch(mark uint64, low, high float64) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	end := slices.Min(t.whole[:])
	if end < mark+t.stretch {
		return fmt.Errorf("the viewers have all up to %v, not %d; last error: %v", t.whole, mark+t.stretch, t.failure) //nolint:errorlint // may be nil
	}
	sent := 0
	for n := end - t.stretch; n < end; n++ {
		sent += t.sent[n]
	}
	if each := float64(sent) / float64(t.stretch); each < low || each > high {
		return fmt.Errorf("%.2f fetches a piece", each)
	}
	return nil
}
