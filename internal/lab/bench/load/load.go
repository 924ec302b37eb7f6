// Package load measures the real gateway under load, between network
// namespaces: its hits, the traffic that it only passes, and its memory. It
// needs Linux and root. No figure comes from a measurement that lost or garbled
// a reply.
package load

import (
	"cmp"
	"fmt"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/lab"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/ppspp"
)

const (
	pieceSize = ppspp.DefaultChunkSize
	groupSize = ppspp.DefaultGroupSize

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
	measure.Plan
	Viewers, Pieces int
}

// Validate names the first setting that is out of range.
func (c DatapathConfig) Validate() error {
	if c.Pieces < 1 || c.Pieces > maxPieces || c.Pieces%groupSize != 0 {
		return fmt.Errorf("pieces must be a multiple of %d, up to %d", groupSize, maxPieces)
	}
	return cmp.Or(measure.InRange("viewers", c.Viewers, 1, lab.MaxViewers), c.CheckTurns())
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
	measure.Plan
	Requests int // in one measurement
	Rate     int // requests a second
}

// Validate names the first setting that is out of range.
func (c LatencyConfig) Validate() error {
	return cmp.Or(
		measure.InRange("requests", c.Requests, 1, maxRequests),
		measure.InRange("rate", c.Rate, 100, maxRequests),
		c.CheckTurns(),
	)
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
	measure.Plan
	Packets int // of each kind, through each router, in a turn
}

// Validate names the first setting that is out of range.
func (c TransitConfig) Validate() error {
	return cmp.Or(measure.InRange("packets", c.Packets, 1, maxRequests), c.CheckTurns())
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
	measure.Plan
	Scale    float64       // of the paper's audience
	Duration time.Duration // of the broadcast
}

// Validate names the first setting that is out of range.
func (c CampusConfig) Validate() error {
	return cmp.Or(
		measure.InRange("scale", c.Scale, minScale, maxScale),
		measure.InRange("duration", c.Duration, minDuration, maxDuration),
		c.CheckTurns(),
	)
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
	return cmp.Or(measure.InRange("flows", c.Flows, minFlows, maxFlows), measure.MemoryInRange(c.Memory, minMemory, maxMemory))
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
