package admin

import (
	"cmp"
	"context"
	"sync"
	"time"
)

// sampleInterval is the step of the shortest span.
const sampleInterval = 2 * time.Second

// History is the uplink's traffic over a span of time.
type History struct {
	StepSeconds float64  `json:"step_seconds"`
	Samples     []Sample `json:"samples"` // oldest first; never nil
}

// Sample is the mean, in bytes a second, of the traffic that the cache handles.
type Sample struct {
	Time         int64   `json:"time"` // Unix seconds, at the end of the step
	WithoutCache float64 `json:"without_cache"`
	WithCache    float64 `json:"with_cache"`
}

// reading is the uplink's counters at one time.
type reading struct {
	at            time.Time
	without, with uint64
}

// ring keeps the readings of one span, a step apart.
type ring struct {
	step     time.Duration
	limit    int
	readings []reading
}

type history struct {
	mu     sync.Mutex
	rings  map[string]*ring
	latest reading
}

func newHistory() *history {
	span := func(length, step time.Duration) *ring { return &ring{step: step, limit: int(length/step) + 1} }
	return &history{rings: map[string]*ring{
		"10m": span(10*time.Minute, sampleInterval),
		"24h": span(24*time.Hour, 2*time.Minute),
		"30d": span(30*24*time.Hour, time.Hour),
	}}
}

// follow samples until ctx ends.
func (h *history) follow(ctx context.Context, from *snapshots) {
	ticker := time.NewTicker(sampleInterval)
	defer ticker.Stop()
	for {
		if shot, err := from.get(ctx, sampleInterval/4); err == nil {
			h.add(reading{shot.at, shot.status.BytesWithoutCache, shot.status.BytesFetched})
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

func (h *history) add(now reading) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.latest = now
	for _, r := range h.rings {
		// Readings come a little early or late, and the nearest to the step is wanted.
		if n := len(r.readings); n == 0 || now.at.Sub(r.readings[n-1].at) >= r.step-sampleInterval/2 {
			r.readings = append(r.readings[max(n+1-r.limit, 0):], now)
		}
	}
}

// over ends with the step under way, so that a long span is not empty at first.
func (h *history) over(span string) (History, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	r, ok := h.rings[cmp.Or(span, "10m")]
	if !ok {
		return History{}, false
	}
	past := History{StepSeconds: r.step.Seconds(), Samples: make([]Sample, 0, len(r.readings))}
	for i, from := range r.readings {
		to := h.latest
		if i+1 < len(r.readings) {
			to = r.readings[i+1]
		}
		if length := to.at.Sub(from.at); length >= sampleInterval/2 {
			rate := func(before, after uint64) float64 { return float64(after-min(before, after)) / length.Seconds() }
			past.Samples = append(past.Samples, Sample{to.at.Unix(), rate(from.without, to.without), rate(from.with, to.with)})
		}
	}
	return past, true
}
