// Package load measures the real gateway under load, between network
// namespaces: its hits, the traffic that it only passes, and its memory. It
// needs Linux and root. No figure comes from a measurement that lost or garbled
// a reply.
package load

import (
	"fmt"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/lab"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/ppspp"
	"slwcache/internal/units"
)

const (
	pieceSize = ppspp.DefaultChunkSize
	groupSize = ppspp.DefaultGroupSize

	maxTurns     = 1000
	maxPieces    = 16384
	maxRequests  = 1_000_000
	minDuration  = 10 * time.Millisecond
	maxDuration  = 30 * time.Second
	minScale     = 0.01
	maxScale     = 1.25 // within the gateway's table of flows
	minFlows     = 2 * memorySwarms
	maxFlows     = lab.MaxViewers * lab.MaxChannels
	minMemory    = 4 << 20
	maxMemory    = 4 << 30
	memorySwarms = 48
)

// Plan is what every benchmark that takes turns is given.
type Plan struct {
	Turns int
	Log   zerolog.Logger
}

func (p Plan) check() error {
	if p.Turns < 1 || p.Turns > maxTurns {
		return fmt.Errorf("turns must be from 1 to %d", maxTurns)
	}
	return nil
}

// Audit says how far a benchmark's figures were checked.
type Audit struct {
	Turns    int    `json:"turns"`
	Replies  uint64 `json:"replies"`  // all counted
	Verified uint64 `json:"verified"` // those compared with the source's bytes
	// Discarded counts the turns that failed their audit and were taken again.
	Discarded int `json:"discarded"`
}

// DatapathConfig sizes Datapath. In each measurement every viewer asks for every piece once.
type DatapathConfig struct {
	Plan
	Viewers, Pieces int
}

// Validate names the first setting that is out of range.
func (c DatapathConfig) Validate() error {
	switch {
	case c.Viewers < 1 || c.Viewers > lab.MaxViewers:
		return fmt.Errorf("viewers must be from 1 to %d", lab.MaxViewers)
	case c.Pieces < 1 || c.Pieces > maxPieces || c.Pieces%groupSize != 0:
		return fmt.Errorf("pieces must be a multiple of %d, up to %d", groupSize, maxPieces)
	}
	return c.check()
}

// DatapathResult compares the two data paths and the limit.
type DatapathResult struct {
	Audit
	Core    int          `json:"core"`
	Viewers int          `json:"viewers"`
	Pieces  int          `json:"pieces"`
	Results []Comparison `json:"results"`
}

// Comparison holds the rates for one shape of request.
type Comparison struct {
	PiecesPerRequest int `json:"pieces_per_request"`
	// RequestsPerHave says how seldom a request also carries a HAVE, and so goes on to the peer.
	RequestsPerHave int `json:"requests_per_have"`
	// Wall divides by elapsed time, and CPU by the process's time on the
	// core. They differ when other programs use that core.
	Wall Rates `json:"wall"`
	CPU  Rates `json:"cpu"`
}

// Rates are pieces a second, and ratios taken turn by turn.
type Rates struct {
	Kernel  measure.Spread `json:"kernel"`
	User    measure.Spread `json:"user"`
	Limit   measure.Spread `json:"limit"`    // of a program that sends a fixed reply
	Ratio   measure.Spread `json:"ratio"`    // kernel over user
	OfLimit measure.Spread `json:"of_limit"` // kernel over limit
	Ceiling measure.Spread `json:"ceiling"`  // limit over user: the most that Ratio could be
}

// LatencyConfig sizes Latency.
type LatencyConfig struct {
	Plan
	Requests int // in one measurement
	Rate     int // requests a second
}

// Validate names the first setting that is out of range.
func (c LatencyConfig) Validate() error {
	switch {
	case c.Requests < 1 || c.Requests > maxRequests:
		return fmt.Errorf("requests must be from 1 to %d", maxRequests)
	case c.Rate < 100 || c.Rate > maxRequests:
		return fmt.Errorf("rate must be from 100 to %d", maxRequests)
	}
	return c.check()
}

// LatencyResult compares the time that a hit takes on the two data paths.
type LatencyResult struct {
	Audit
	Rate   int    `json:"rate"`
	Median Delays `json:"median"`
	P99    Delays `json:"p99"`
}

// Delays are in seconds.
type Delays struct {
	Kernel measure.Spread `json:"kernel"`
	User   measure.Spread `json:"user"`
	Ratio  measure.Spread `json:"ratio"` // kernel over user
}

// TransitConfig sizes Transit.
type TransitConfig struct {
	Plan
	Packets int // of each kind, through each router, in a turn
}

// Validate names the first setting that is out of range.
func (c TransitConfig) Validate() error {
	if c.Packets < 1 || c.Packets > maxRequests {
		return fmt.Errorf("packets must be from 1 to %d", maxRequests)
	}
	return c.check()
}

// TransitResult compares a router that runs the gateway with one that does not.
type TransitResult struct {
	Core    int       `json:"core"`
	Turns   int       `json:"turns"`
	Packets uint64    `json:"packets"` // all arrived
	Results []Passage `json:"results"`
}

// Passage holds the packets a second for one kind of traffic.
type Passage struct {
	Traffic  string         `json:"traffic"`
	Attached measure.Spread `json:"attached"`
	Bare     measure.Spread `json:"bare"`
	Ratio    measure.Spread `json:"ratio"`
}

// CampusConfig sizes Campus.
type CampusConfig struct {
	Plan
	Scale    float64       // of the paper's audience
	Duration time.Duration // of the broadcast
}

// Validate names the first setting that is out of range.
func (c CampusConfig) Validate() error {
	switch {
	case !(c.Scale >= minScale && c.Scale <= maxScale):
		return fmt.Errorf("scale must be from %v to %v", minScale, maxScale)
	case c.Duration < minDuration || c.Duration > maxDuration:
		return fmt.Errorf("duration must be from %s to %s", minDuration, maxDuration)
	}
	return c.check()
}

// CampusResult says how much of a campus's live traffic the gateway carried.
type CampusResult struct {
	Audit
	Cores      int          `json:"cores"`
	Channels   int          `json:"channels"`
	Flows      int          `json:"flows"`
	TenthFlows int          `json:"tenth_flows"`
	Wanted     float64      `json:"wanted"` // pieces a second
	Results    []CampusLoad `json:"results"`
}

// CampusLoad holds the figures at one request width. Costs are seconds of CPU for a piece.
type CampusLoad struct {
	PiecesPerRequest int            `json:"pieces_per_request"`
	Carried          measure.Spread `json:"carried"` // pieces a second
	Share            measure.Spread `json:"share"`   // of those wanted
	Saved            measure.Spread `json:"saved"`
	Cost             measure.Spread `json:"cost"`
	TenthCost        measure.Spread `json:"tenth_cost"`
	CostRatio        measure.Spread `json:"cost_ratio"`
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
	Limit     int64 `json:"limit"` // Memory + doctor.Headroom
	Within    bool  `json:"within"`
}
