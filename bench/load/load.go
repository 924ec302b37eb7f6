// Package load measures the real gateway under load, between network
// namespaces: how many hits it answers on one core, and how much memory it
// takes. It needs Linux and root. No figure comes from a measurement that lost
// or garbled a reply.
package load

import (
	"fmt"
	"slices"

	"github.com/rs/zerolog"

	"slwcache/internal/lab"
	"slwcache/internal/ppspp"
	"slwcache/internal/units"
)

// Headroom is the memory that the gateway may take beyond its store.
const Headroom = 64 << 20

const (
	pieceSize = ppspp.DefaultChunkSize
	groupSize = ppspp.DefaultGroupSize

	maxTurns     = 1000
	maxPieces    = 16384
	minFlows     = 2 * memorySwarms
	maxFlows     = lab.MaxViewers * lab.MaxChannels
	minMemory    = 4 << 20
	maxMemory    = 4 << 30
	memorySwarms = 48
)

// DatapathConfig sizes Datapath. In each turn, on each path and at each
// request width, every viewer asks for every piece once.
type DatapathConfig struct {
	Turns, Viewers, Pieces int
	Log                    zerolog.Logger
}

// Validate names the first setting that is out of range.
func (c DatapathConfig) Validate() error {
	switch {
	case c.Turns < 1 || c.Turns > maxTurns:
		return fmt.Errorf("turns must be from 1 to %d", maxTurns)
	case c.Viewers < 1 || c.Viewers > lab.MaxViewers:
		return fmt.Errorf("viewers must be from 1 to %d", lab.MaxViewers)
	case c.Pieces < 1 || c.Pieces > maxPieces || c.Pieces%groupSize != 0:
		return fmt.Errorf("pieces must be a multiple of %d, up to %d", groupSize, maxPieces)
	}
	return nil
}

// DatapathResult compares the two data paths.
type DatapathResult struct {
	Core     int    `json:"core"`
	Turns    int    `json:"turns"`
	Viewers  int    `json:"viewers"`
	Pieces   int    `json:"pieces"`
	Replies  uint64 `json:"replies"`  // all counted
	Verified uint64 `json:"verified"` // those compared with the source's bytes
	// Discarded counts the turns that failed their audit and were taken again.
	Discarded int          `json:"discarded"`
	Results   []Comparison `json:"results"`
}

// Comparison holds the rates at one request width.
type Comparison struct {
	PiecesPerRequest int `json:"pieces_per_request"`
	// Wall divides by elapsed time, and CPU by the process's time on the
	// core. They differ when other programs use that core.
	Wall Rates `json:"wall"`
	CPU  Rates `json:"cpu"`
}

// Rates are pieces a second, and kernel over user taken turn by turn.
type Rates struct {
	Kernel Spread `json:"kernel"`
	User   Spread `json:"user"`
	Ratio  Spread `json:"ratio"`
}

func ratesOf(kernel, user []float64) Rates {
	ratios := make([]float64, len(kernel))
	for i := range ratios {
		ratios[i] = kernel[i] / user[i]
	}
	return Rates{Kernel: SpreadOf(kernel), User: SpreadOf(user), Ratio: SpreadOf(ratios)}
}

// Spread sums up one figure over the turns.
type Spread struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
}

// SpreadOf sums up one value or more.
func SpreadOf(values []float64) Spread {
	v := slices.Sorted(slices.Values(values))
	n := len(v)
	return Spread{Median: (v[(n-1)/2] + v[n/2]) / 2, Min: v[0], Max: v[n-1]}
}

// MemoryConfig sizes Memory.
type MemoryConfig struct {
	Program  string // the slwcache executable to measure
	Datapath string
	Memory   int64
	Flows    int
	Log      zerolog.Logger
}

// Validate names the first setting that is out of range.
func (c MemoryConfig) Validate() error {
	switch {
	case c.Flows < minFlows || c.Flows > maxFlows:
		return fmt.Errorf("flows must be from %d to %d", minFlows, maxFlows)
	case c.Memory < minMemory || c.Memory > maxMemory:
		return fmt.Errorf("memory must be from %s to %s", units.ExactSize(minMemory), units.ExactSize(maxMemory))
	}
	return nil
}

// MemoryResult is a gateway's memory, in bytes, after its load.
type MemoryResult struct {
	Datapath string `json:"datapath"`
	Flows    int    `json:"flows"` // as the gateway counts
	Channels int    `json:"channels"`
	Verified uint64 `json:"verified"` // pieces that viewers received

	Memory    int64 `json:"memory"`
	StoreUsed int64 `json:"store_used"`
	Process   int64 `json:"process"` // peak resident, apart from mapped BPF maps
	Maps      int64 `json:"maps"`    // all BPF maps, the store among them
	Total     int64 `json:"total"`
	Limit     int64 `json:"limit"` // Memory + Headroom
	Within    bool  `json:"within"`
}
