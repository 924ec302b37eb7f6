package e2e

import (
	"sync"
	"time"

	"slwcache/internal/lab"
)

// ledger is what the origins and viewers of one protocol saw, and when.
type ledger struct {
	buildings int

	mu       sync.Mutex
	fetches  map[lab.Piece]*fetches
	receipts []receipt
}

type fetches struct {
	first time.Time
	count int
}

// receipt is the outcome of one request.
type receipt struct {
	at       time.Time
	building int
	waited   time.Duration
	err      error
}

// period includes its start and not its end.
type period struct{ from, to time.Time }

func (p period) has(t time.Time) bool { return !t.Before(p.from) && t.Before(p.to) }

func newLedger(buildings int) *ledger {
	return &ledger{buildings: buildings, fetches: map[lab.Piece]*fetches{}}
}

func (l *ledger) Sent(p lab.Piece) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.fetches[p] == nil {
		l.fetches[p] = &fetches{first: time.Now()}
	}
	l.fetches[p].count++
}

func (l *ledger) Received(viewer int, _ lab.Piece, waited time.Duration) { l.note(viewer, waited, nil) }
func (l *ledger) Failed(viewer int, err error)                           { l.note(viewer, 0, err) }

func (l *ledger) note(viewer int, waited time.Duration, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.receipts = append(l.receipts, receipt{time.Now(), lab.BuildingOf(viewer, l.buildings), waited, err})
}

// fetchesAPiece returns how often the origins ever sent the pieces that they
// first sent in a period. With no such piece it is NaN, which passes no bound.
func (l *ledger) fetchesAPiece(p period) (ratio float64, pieces int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	sent := 0
	for _, f := range l.fetches {
		if p.has(f.first) {
			sent, pieces = sent+f.count, pieces+1
		}
	}
	return float64(sent) / float64(pieces), pieces
}

// service is what one building's viewers got in a period.
type service struct {
	pieces  int
	longest time.Duration
	errors  []error
}

func (l *ledger) service(building int, p period) (s service) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range l.receipts {
		switch {
		case r.building != building || !p.has(r.at):
		case r.err != nil:
			s.errors = append(s.errors, r.err)
		default:
			s.pieces, s.longest = s.pieces+1, max(s.longest, r.waited)
		}
	}
	return s
}
