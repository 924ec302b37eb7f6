// Package sizing works out what a cache's size buys, and what a hit ratio costs.
package sizing

import (
	"context"
	"fmt"
	"math"

	"slwcache/internal/config"
	"slwcache/internal/units"
	"slwcache/pieces"
	"slwcache/slw"
	"slwcache/traces"
)

// The ways in which a plan is found.
const (
	ByModel  = "model"
	ByReplay = "replay"
)

const (
	// MaxPieceSize keeps every product of sizes in range.
	MaxPieceSize = units.GiB
	// minMemory is the least that a gateway starts with.
	minMemory = 64 * units.KiB
)

// Plan is one size of cache, and what it achieves.
type Plan struct {
	Target   float64 `json:"target,omitempty"`
	Size     int64   `json:"size"`   // in pieces
	Bytes    int64   `json:"bytes"`  // in those pieces
	Memory   int64   `json:"memory"` // the gateway's --memory for them
	HitRatio float64 `json:"hit_ratio"`
	// Shares has an entry for each channel, if the plan is by the model.
	Shares []Share `json:"channels,omitempty"`
}

// Share is one channel's part of a plan.
type Share struct {
	Name     string  `json:"name"`
	Rate     float64 `json:"rate"`
	Viewers  float64 `json:"viewers,omitempty"`
	Pieces   float64 `json:"pieces"`
	Seconds  float64 `json:"seconds"`
	HitRatio float64 `json:"hit_ratio"`
}

// Planner makes plans for one line-up.
type Planner struct {
	PieceSize int64    // in bytes
	Method    string   // ByModel or ByReplay
	Ceiling   float64  // the hit ratio that no cache passes
	Notes     []string // what was assumed

	names   []string
	streams []slw.Stream
	model   *slw.Model
	replay  *replay // if set, it stands in for the model
}

// New plans by the model, for channels named by their rank.
func New(streams []slw.Stream) (*Planner, error) {
	model, err := slw.NewModel(streams)
	if err != nil {
		return nil, err
	}
	p := &Planner{PieceSize: traces.DefaultSize, Method: ByModel, Ceiling: model.Ceiling(), streams: streams, model: model}
	for i := range streams {
		p.names = append(p.names, fmt.Sprint(i+1))
	}
	return p, nil
}

// Popular returns the audiences of the paper's first channels, as the trace
// generator has them, or else so many viewers in the same proportions.
func Popular(channels int, viewers float64) ([]float64, error) {
	w := traces.PaperWorkload()
	w.Channels = channels
	if err := w.Validate(); err != nil {
		return nil, err
	}
	whole, audiences := w.Audience(), make([]float64, channels)
	left := float64(w.Viewers())
	if viewers == 0 {
		viewers = left
	}
	if viewers < float64(channels) {
		return nil, fmt.Errorf("viewers: %g are too few for %d channels", viewers, channels)
	}
	// The smallest go first, since each must have one.
	for i := channels - 1; i >= 0; i-- {
		audiences[i] = max(math.Round(viewers*float64(whole[i])/left), 1)
		viewers, left = viewers-audiences[i], left-float64(whole[i])
	}
	return audiences, nil
}

// ForSize returns what a cache of so many pieces achieves.
func (p *Planner) ForSize(ctx context.Context, size int64) (Plan, error) {
	plan := Plan{Size: size, Bytes: size * p.PieceSize, Memory: gatewayMemory(size, p.PieceSize)}
	if p.replay != nil {
		var err error
		plan.HitRatio, err = p.replay.hitRatio(ctx, size)
		return plan, err
	}
	prediction := p.model.Predict(size)
	plan.HitRatio = prediction.HitRatio
	for i, s := range prediction.Shares {
		plan.Shares = append(plan.Shares, Share{p.names[i], p.streams[i].Rate, p.streams[i].Viewers, s.Pieces, s.Seconds, s.HitRatio})
	}
	return plan, nil
}

// ForTarget returns the smallest cache with at least that hit ratio.
func (p *Planner) ForTarget(ctx context.Context, target float64) (Plan, error) {
	size, err := p.reach(ctx, target)
	if err != nil {
		return Plan{}, err
	}
	plan, err := p.ForSize(ctx, size)
	plan.Target = target
	return plan, err
}

func (p *Planner) reach(ctx context.Context, target float64) (int64, error) {
	if p.replay != nil {
		return p.replay.reach(ctx, target)
	}
	prediction, err := p.model.Reach(target)
	return prediction.Size, err
}

// Table returns plans for the usual targets that are within reach. If none is,
// it aims just under the ceiling.
func (p *Planner) Table(ctx context.Context) ([]Plan, error) {
	var targets []float64
	for _, target := range []float64{0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99} {
		if target < p.Ceiling-0.001 {
			targets = append(targets, target)
		}
	}
	if near := math.Floor(p.Ceiling*95) / 100; targets == nil && near > 0 {
		targets = []float64{near}
	}
	if targets == nil {
		return nil, fmt.Errorf("a cache cannot help: hardly a piece is asked for twice, so the ceiling is %s", units.Percent(p.Ceiling))
	}
	plans := make([]Plan, len(targets))
	for i, target := range targets {
		var err error
		if plans[i], err = p.ForTarget(ctx, target); err != nil {
			return nil, err
		}
	}
	return plans, nil
}

// Caveat says why a gateway could not do what a plan promises, if it could not.
func (p *Planner) Caveat(plan Plan) string {
	cfg := config.Config{LAN: []string{"any"}, Datapath: config.DefaultDatapath, Policy: slw.Names()[0], Memory: plan.Memory}
	if limit := pieces.MaxParts * pieces.SlotData; p.PieceSize > int64(limit) {
		return "The gateway does not store pieces over " + units.Bytes(limit) + "."
	}
	if err := cfg.Validate(); err != nil {
		return "One gateway cannot do this: " + err.Error() + "."
	}
	return ""
}

// gatewayMemory is the --memory with which a gateway holds so many pieces.
func gatewayMemory(size, pieceSize int64) int64 {
	datagrams := (pieceSize + pieces.SlotData - 1) / pieces.SlotData
	store := size * datagrams * (pieces.SlotSize + pieces.BucketSize)
	// A large gateway moves a part of its memory to the heap, for its records.
	for memory := max(store, minMemory); ; {
		records := config.Budget{LAN: memory}.Records()
		if memory-records >= store {
			return memory
		}
		memory = store + records
	}
}
