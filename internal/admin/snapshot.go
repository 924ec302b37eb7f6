package admin

import (
	"context"
	"errors"
	"sync"
	"time"
)

const (
	// A snapshot visits every piece under the fronts' locks. The next one waits
	// restFactor times as long as it took, which leaves them 98% of the time.
	restFactor = 49
	maxRest    = 2 * time.Second
	// stuckAfter is how long anyone waits for a snapshot, its rest included.
	stuckAfter = maxRest + 2*time.Second
)

var errStuck = errors.New("a front does not answer: the gateway may be frozen; if it stays so, restart it")

// snapshots takes one snapshot at a time, and gives it to all who have waited
// for it. So readers add no load past a bound, a stuck front holds two
// goroutines however many ask, and nobody sees a state from before asking.
type snapshots struct {
	take func() Status

	mu     sync.Mutex
	latest *snapshot
	next   *snapshot // waited for, and not yet begun
	closed bool

	turn   chan struct{} // closed when the newest fill has ended
	rested time.Time     // belongs to the fill whose turn it is
}

// snapshot is shared, and so is never changed once done is closed.
type snapshot struct {
	status Status
	at     time.Time
	done   chan struct{}
}

// get returns a snapshot begun at most maxAge before the call.
func (s *snapshots) get(ctx context.Context, maxAge time.Duration) (*snapshot, error) {
	shot := s.order(maxAge)
	select {
	case <-shot.done:
		return shot, nil
	case <-time.After(stuckAfter):
		return nil, errStuck
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (s *snapshots) order(maxAge time.Duration) *snapshot {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.latest != nil && time.Since(s.latest.at) < maxAge {
		return s.latest
	}
	if s.next == nil {
		s.next = &snapshot{done: make(chan struct{})}
		shot, before, mine := s.next, s.turn, make(chan struct{})
		s.turn = mine
		go func() {
			defer close(mine)
			if before != nil {
				<-before
			}
			s.fill(shot)
		}()
	}
	return s.next
}

func (s *snapshots) fill(shot *snapshot) {
	time.Sleep(time.Until(s.rested))

	s.mu.Lock()
	closed := s.closed
	shot.at, s.latest, s.next = time.Now(), shot, nil
	s.mu.Unlock()
	if closed {
		return
	}
	shot.status = s.take()
	s.rested = time.Now().Add(min(restFactor*time.Since(shot.at), maxRest))
	close(shot.done)
}

// close begins no more snapshots. It does not wait for one, which may be stuck.
func (s *snapshots) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
}
