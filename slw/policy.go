// Package slw decides which pieces a cache keeps. It does no I/O, and the
// clock is an argument, so a gateway and a simulator run the same code.
//
// The policy "slw" is the sliding window of Xu, Zhang, Liu, Qin and Ye, "Proxy
// caching for peer-to-peer live streaming". "slw-fit" ranks the same pieces by
// the hits they will earn, and "lru" is the baseline.
package slw

import (
	"fmt"
	"strings"
	"time"

	"slwcache/pieces"
)

const (
	// defaultMaxChannels is Config.MaxChannels when that is 0.
	defaultMaxChannels = 1024
	// MaxPieces is the most pieces a policy holds. More are declined.
	MaxPieces = 1 << 30
	// DefaultCopies is the Config.Copies that suits a node of a cluster.
	DefaultCopies = 0.1
)

// Policy chooses the pieces to keep. It is not safe for concurrent use.
// Times count from any fixed origin. It sets where the windows' steps of 1/8 s
// fall, so another origin can give slightly other hits.
type Policy interface {
	// Request records a request, hit or miss, and reports whether the piece is
	// held. It takes amortised constant time, and allocates only to grow.
	Request(now time.Duration, id pieces.ID) (held bool)
	// Admit offers a piece that has arrived, requested or not, and reports
	// whether it is now held. It evicts until the piece fits. A size under 1 or
	// over the capacity is declined. A piece held with another size is evicted
	// first.
	Admit(now time.Duration, id pieces.ID, size int64) bool
	// Remove records that the caller dropped a piece. Evict is not called.
	Remove(id pieces.ID)
	// Drop forgets a channel and evicts its pieces. It visits every piece.
	Drop(ch pieces.Channel)
	// Used is the total size of the pieces held.
	Used() int64
	// Windows describes the channels, in order of their numbers. It visits
	// every piece, and changes no later decision.
	Windows(now time.Duration) []Window
}

// Resizable is a Policy whose capacity can change. Every policy that New returns
// is one.
type Resizable interface {
	Policy
	// SetCapacity evicts pieces, least valuable first, until the rest fit. A
	// capacity under 1 holds nothing. What the policy has learnt stays, and the
	// call takes constant time when nothing has to go.
	SetCapacity(now time.Duration, capacity int64)
}

// Config sets up a policy.
type Config struct {
	// Capacity is in the unit of the sizes given to Admit.
	Capacity int64
	// Pieces, if set, is how many pieces fit. The policy then sets memory aside for
	// their records at the start, where growing would need it twice for a moment.
	Pieces int
	// Evict, if set, is called once for each piece that the policy gives up.
	// It must not call the policy.
	Evict func(pieces.ID)
	// MaxChannels limits the channels that can have a window; 0 means 1024. The
	// pieces of any others are kept in LRU order.
	MaxChannels int
	// Static, if set, reports whether a channel is known to be a file, whose
	// pieces are then always kept in LRU order. It is asked when the policy
	// meets the channel, and must not call the policy.
	Static func(pieces.Channel) bool
	// Own, if set, reports whether this node of a cluster is the owner of a
	// piece. Any other piece is a copy. The answer may change at any time: a
	// held piece is found all the same. It must not call the policy.
	Own func(pieces.ID) bool
	// Copies is the part of Capacity that copies may keep when memory is short.
	// At 0 they are declined, and at 1 they are treated as own pieces are.
	Copies float64
}

// Window is the state of one channel. A piece's age is the time since it was
// first asked for. The fields after Sliding are zero unless it is true.
type Window struct {
	Channel pieces.Channel
	Pieces  int   // pieces held
	Used    int64 // their total size
	Sliding bool  // whether the channel has a window; if not, it is in LRU order

	Share      int64         // the capacity given to the window
	Omega      int64         // the requesting window: rate × lag length
	Head, Tail time.Duration // the youngest and oldest age in the window
	Lags       []Lag         // recent requests by age, youngest first
	Rate       float64       // the size of the new pieces in a second
	Audience   float64       // how often each piece has lately been asked for
}

// Lag is one bar of a channel's lag histogram. Empty bars are left out.
type Lag struct {
	From, To time.Duration
	Fraction float64 // of the recently requested bytes, first requests aside
}

// Names lists the policies that New knows, the default first.
func Names() []string { return []string{"slw", "slw-fit", "lru"} }

// New returns the named policy, empty.
func New(name string, cfg Config) (Policy, error) {
	if cfg.Capacity < 1 {
		return nil, fmt.Errorf("cache capacity is %d: it must be 1 or more", cfg.Capacity)
	}
	if cfg.Pieces < 0 || cfg.Pieces > MaxPieces {
		return nil, fmt.Errorf("room for %d pieces: it must be from 0 to %d", cfg.Pieces, MaxPieces)
	}
	if cfg.MaxChannels < 0 {
		return nil, fmt.Errorf("channel limit is %d: it must not be negative", cfg.MaxChannels)
	}
	if cfg.MaxChannels == 0 {
		cfg.MaxChannels = defaultMaxChannels
	}
	if !(cfg.Copies >= 0 && cfg.Copies <= 1) {
		return nil, fmt.Errorf("share for copies is %v: it must be from 0 to 1", cfg.Copies)
	}
	var newPart func(Config) part
	switch name {
	case "slw", "slw-fit":
		newPart = func(cfg Config) part { return newSliding(cfg, name == "slw") }
	case "lru":
		newPart = func(cfg Config) part { return &lru{ledger: newLedger(cfg)} }
	default:
		return nil, fmt.Errorf("unknown policy %q: choose one of %s", name, strings.Join(Names(), ", "))
	}
	if cfg.Own == nil || cfg.Copies == 1 {
		return newPart(cfg), nil
	}
	return newSplit(cfg, newPart), nil
}
