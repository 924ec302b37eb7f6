package e2e

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"slwcache/internal/lab"
)

// ledger counts what the origins and viewers of one protocol saw.
type ledger struct {
	protocol  string
	buildings int
	stretch   int // pieces: about a second's worth

	mu       sync.Mutex
	fetches  int
	pieces   map[lab.Piece]bool
	receipts map[int]int // by viewer
	errors   map[int][]error
}

func newLedger(protocol string, buildings int) *ledger {
	return &ledger{
		protocol: protocol, buildings: buildings, stretch: map[string]int{hls: 3, ppspp: 48, rtsp: 64}[protocol],
		pieces: map[lab.Piece]bool{}, receipts: map[int]int{}, errors: map[int][]error{},
	}
}

func (l *ledger) Sent(p lab.Piece) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fetches++
	l.pieces[p] = true
}

func (l *ledger) Received(viewer int, _ lab.Piece, _ time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.receipts[viewer]++
}

func (l *ledger) Failed(viewer int, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := lab.BuildingOf(viewer, l.buildings)
	l.errors[b] = append(l.errors[b], err)
}

func (l *ledger) errorsIn(building int) []error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.errors[building])
}

// reading is a ledger's counts at one moment.
type reading struct {
	fetches, pieces int
	receipts        map[int]int
}

func (l *ledger) read() reading {
	l.mu.Lock()
	defer l.mu.Unlock()
	return reading{l.fetches, len(l.pieces), maps.Clone(l.receipts)}
}

// nextStretch returns a condition. It holds once each of the viewers has received
// a further stretch, in which the origin sent each new piece from low to high times.
func (l *ledger) nextStretch(viewers []int, low, high float64) func() error {
	from, objection := l.read(), fmt.Errorf("viewers %v have yet to receive a stretch", viewers)
	return func() error {
		to := l.read()
		if objection == nil || to.pieces < from.pieces+l.stretch ||
			slices.ContainsFunc(viewers, func(v int) bool { return to.receipts[v] < from.receipts[v]+l.stretch }) {
			return objection
		}
		each := float64(to.fetches-from.fetches) / float64(to.pieces-from.pieces)
		from, objection = to, nil
		if each < low || each > high {
			objection = fmt.Errorf("%.2f fetches a piece, with receipts %v", each, to.receipts)
		}
		return objection
	}
}
