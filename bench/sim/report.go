package sim

import (
	"encoding/json"
	"slices"

	"slwcache/internal/units"
)

// Report is the outcome of a pass. Its counts leave out the warm-up.
type Report struct {
	Requests int64 `json:"requests"`
	Bytes    int64 `json:"bytes"`
	Distinct int64 `json:"distinct"`
	// DistinctEstimated says that the pieces were too many to count one by one.
	DistinctEstimated bool  `json:"distinct_estimated"`
	WarmupRequests    int64 `json:"warmup_requests"`
	// OptMemory is what opt and belady needed together, in bytes.
	OptMemory int64 `json:"opt_memory"`
	// Results go by policy, then by size, in the order of the Config.
	Results []Result `json:"results"`
	// MeanGapClosed is each policy's GapClosed, averaged over the sizes that have one.
	MeanGapClosed map[string]float64 `json:"mean_gap_closed,omitempty"`
}

// Result is what one cache achieved.
type Result struct {
	Policy       string  `json:"policy"`
	Size         Size    `json:"-"`
	Hits         int64   `json:"hits"`
	HitRatio     float64 `json:"hit_ratio"`
	Misses       int64   `json:"misses"`
	MissBytes    int64   `json:"miss_bytes"`
	ByteHitRatio float64 `json:"byte_hit_ratio"`
	// GapClosed is (hits − lru's) / (opt's − lru's). It is nil unless both ran
	// and opt had more hits.
	GapClosed *float64 `json:"gap_closed,omitempty"`
}

// Unit is "pieces" or "bytes".
func (s Size) Unit() string {
	if s.Bytes {
		return "bytes"
	}
	return "pieces"
}

// MarshalJSON writes the size as a plain number, with its unit beside it.
func (r Result) MarshalJSON() ([]byte, error) {
	type fields Result
	return json.Marshal(struct {
		Policy string `json:"policy"`
		Size   int64  `json:"size"`
		Unit   string `json:"unit"`
		fields
	}{r.Policy, r.Size.Amount, r.Size.Unit(), fields(r)})
}

// Find returns the result of one cache, if it was simulated.
func (r Report) Find(policy string, size Size) (Result, bool) {
	i := slices.IndexFunc(r.Results, func(c Result) bool { return c.Policy == policy && c.Size == size })
	if i < 0 {
		return Result{}, false
	}
	return r.Results[i], true
}

// tally counts a cache's misses.
type tally struct{ misses, bytes int64 }

func (t *tally) miss(size int64) {
	t.misses++
	t.bytes += size
}

func (r *Report) add(policy string, size Size, t tally) {
	hits := r.Requests - t.misses
	r.Results = append(r.Results, Result{
		Policy: policy, Size: size, Hits: hits, HitRatio: units.Ratio(hits, r.Requests),
		Misses: t.misses, MissBytes: t.bytes, ByteHitRatio: units.Ratio(r.Bytes-t.bytes, r.Bytes),
	})
}

func (r *Report) measureGaps() {
	sums, sizes := map[string]float64{}, map[string]float64{}
	for i := range r.Results {
		c := &r.Results[i]
		floor, hasFloor := r.Find("lru", c.Size)
		best, hasBest := r.Find(opt, c.Size)
		if hasFloor && hasBest && best.Hits > floor.Hits {
			c.GapClosed = new(units.Ratio(c.Hits-floor.Hits, best.Hits-floor.Hits))
			sums[c.Policy] += *c.GapClosed
			sizes[c.Policy]++
		}
	}
	for policy, n := range sizes {
		sums[policy] /= n
	}
	r.MeanGapClosed = sums
}
