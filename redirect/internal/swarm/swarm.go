// Package swarm is the table of swarms. It decides which pieces are right: they
// must verify, and belong to the broadcast that we hold.
package swarm

import (
	"errors"
	"iter"
	"maps"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/front"
	"slwcache/internal/ppspp"
	"slwcache/pieces"
	"slwcache/redirect/internal/exchange"
	"slwcache/redirect/internal/fetch"
	"slwcache/redirect/internal/flow"
	"slwcache/redirect/internal/store"
)

const (
	// Verified hashes and roots share a pool, which must never run out of swarms before the table does.
	minPoolBytes      = 8 << 20
	poolBytesPerSwarm = 32 << 10

	maxIdle = time.Minute // of a live swarm with no flow, and of a neighbour in a swarm
)

// ErrFull means that the table is full, and that every swarm in it has flows.
var ErrFull = errors.New("no room for another swarm")

// Config is what a Table works with.
type Config struct {
	Clock     *flow.Clock
	Store     *store.Store
	Fetches   *fetch.Table
	Outbox    *exchange.Outbox
	Kernel    flow.Kernel
	MaxSwarms int
	Log       zerolog.Logger
	Forging   func(*flow.Flow) // must close a flow whose peer has sent too many forgeries
}

// Table is the swarms of one engine.
type Table struct {
	Config
	Pool                          *ppspp.Pool
	Rejected, Unproven, Conflicts uint64
	Closed                        front.Counts // of the swarms that are gone

	byParams    map[ppspp.Params]*flow.Swarm
	byChannel   map[pieces.Channel]*flow.Swarm
	lastChannel pieces.Channel
	nextWarning time.Duration
}

// New returns an empty table.
func New(cfg Config) *Table {
	return &Table{
		Config: cfg, Pool: ppspp.NewPool(max(minPoolBytes, cfg.MaxSwarms*poolBytesPerSwarm)),
		byParams: map[ppspp.Params]*flow.Swarm{}, byChannel: map[pieces.Channel]*flow.Swarm{},
	}
}

// All visits every swarm.
func (t *Table) All() iter.Seq[*flow.Swarm] { return maps.Values(t.byParams) }

// Find returns a swarm, or nil.
func (t *Table) Find(params ppspp.Params) *flow.Swarm { return t.byParams[params] }

// OfChannel returns a swarm, or nil.
func (t *Table) OfChannel(c pieces.Channel) *flow.Swarm { return t.byChannel[c] }

// Open finds or adds a swarm. In a full table it replaces the one that has been longest without a flow.
func (t *Table) Open(params ppspp.Params) (*flow.Swarm, error) {
	if s := t.byParams[params]; s != nil {
		return s, nil
	}
	proofs, err := t.Pool.Swarm(params)
	if err != nil {
		return nil, err
	}
	if len(t.byParams) >= t.MaxSwarms && !t.evict() {
		proofs.Close()
		return nil, ErrFull
	}
	t.lastChannel++
	s := &flow.Swarm{Channel: t.lastChannel, Params: params, Proofs: proofs, Flows: map[*flow.Flow]struct{}{}, Left: t.Clock.Now}
	t.byParams[params], t.byChannel[s.Channel] = s, s
	t.newEpoch(s)
	t.Log.Debug().Str("swarm", s.Name()).Bool("live", params.Live).Msg("new channel")
	return s, nil
}

func (t *Table) evict() bool {
	var idlest *flow.Swarm
	for _, s := range t.byParams {
		if len(s.Flows) == 0 && (idlest == nil || s.Left < idlest.Left) {
			idlest = s
		}
	}
	if idlest != nil {
		t.Close(idlest)
	}
	return idlest != nil
}

// Close forgets a swarm that has no flows.
func (t *Table) Close(s *flow.Swarm) {
	t.empty(s)
	s.Proofs.Close()
	t.Closed.Add(s.Counts)
	delete(t.byParams, s.Params)
	delete(t.byChannel, s.Channel)
}

// empty drops a swarm's pieces.
func (t *Table) empty(s *flow.Swarm) {
	t.Store.Policy.Drop(s.Channel)
	t.newEpoch(s)
	s.Edge = 0
}

// Purge treats the swarm of that name, or with "" every one, as if its source had
// restarted. Whoever purges may know better than we do which broadcast is current.
func (t *Table) Purge(name string) (found bool) {
	for _, s := range t.byParams {
		if name == "" || strings.EqualFold(name, s.Name()) {
			t.startOver(s)
			found = true
		}
	}
	return found || name == ""
}

// Sweep forgets the live swarms that nobody watches, and the neighbours that
// neither own groups of a swarm nor speak of it.
func (t *Table) Sweep() {
	for _, s := range t.byParams {
		maps.DeleteFunc(s.Neighbours, func(_ string, k *flow.Flow) bool { return t.Clock.Now-k.Seen > maxIdle })
		if len(s.Flows) == 0 && s.Params.Live && t.Clock.Now-s.Left > maxIdle {
			t.Close(s)
		}
	}
}
