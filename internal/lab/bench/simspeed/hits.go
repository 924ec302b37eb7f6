package simspeed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"slwcache/bench/sim"
	"slwcache/internal/lab/bench/measure"
	"slwcache/traces"
)

const (
	maxSeeds = 100
	maxPeers = 100
	maxSizes = 100

	// One cachesim gets a minute, and so long for each request that it counts.
	patience = 20 * time.Microsecond

	champion = "slw-fit"
	// hitsFile has a name that cachesim takes for a small trace's. It then clears
	// hash tables of 2^16 slots, not 2^24, and its sampling policies find a victim sooner.
	hitsFile = "data/trace.oracleGeneral.bin"
)

// Peers lists cachesim's online policies, but for second versions of one policy,
// Size, which has nothing to rank by, LFUDA and RandomLRU, which take too long,
// and those that need a special build.
func Peers() []string {
	return []string{
		"LRU", "FIFO", "Clock", "Sieve", "SLRU", "2Q", "ARC", "LIRS", "S3FIFO", "S3FIFOd", "S3LRU", "QDLP", "SFIFO",
		"FIFO-Merge", "LRU-Prob", "WTinyLFU", "LeCaR", "Cacheus", "LHD", "Hyperbolic", "LFU", "GDSF",
		"Random", "RandomTwo", "flashProb",
	}
}

// HitsConfig sizes CompareHits.
type HitsConfig struct {
	Cachesim string   // libCacheSim's executable
	Peers    []string // its policies; LRU is always among them
	Sizes    []int64  // in pieces
	Workload traces.Workload
	Seeds    int // traces, with seeds that count up from the workload's
	Warmup   time.Duration
	Log      zerolog.Logger
}

// Validate starts each error with the name of the setting at fault.
func (c HitsConfig) Validate() error {
	switch {
	case c.Cachesim == "":
		return errors.New("cachesim: give the path of libCacheSim's cachesim")
	case len(c.Peers) > maxPeers || slices.Contains(c.Peers, ""):
		return fmt.Errorf("peer: name up to %d of cachesim's policies", maxPeers)
	case len(c.Sizes) < 1 || len(c.Sizes) > maxSizes:
		return fmt.Errorf("size: give from 1 to %d, in pieces", maxSizes)
	case c.Seeds < 1 || c.Seeds > maxSeeds:
		return fmt.Errorf("seeds must be from 1 to %d", maxSeeds)
	case c.Warmup%time.Second != 0 || c.Warmup >= c.Workload.Duration:
		return errors.New("warmup must be whole seconds, and less than the duration")
	}
	return cmp.Or(c.Workload.Validate(), c.simulation().Validate())
}

func (c HitsConfig) simulation() sim.Config {
	cfg := sim.Config{Policies: []string{"opt", champion, "slw", "lru"}, Warmup: c.Warmup}
	for _, size := range c.Sizes {
		cfg.Sizes = append(cfg.Sizes, sim.Size{Amount: size})
	}
	return cfg
}

// Hits holds the hit ratios of every policy. Each Spread is over the seeds.
type Hits struct {
	Seeds    int          `json:"seeds"`
	Requests int64        `json:"requests"` // counted, in all traces together
	Sizes    []int64      `json:"sizes"`
	Ours     []PolicyHits `json:"ours"`
	Peers    []PolicyHits `json:"peers"` // the best first
	Leads    []Lead       `json:"leads"`
	// Ahead says that slw-fit beat every peer at every size, on every trace.
	Ahead bool `json:"ahead"`
}

// PolicyHits is one policy's hit ratio at each size.
type PolicyHits struct {
	Policy    string           `json:"policy"`
	HitRatios []measure.Spread `json:"hit_ratios"`
}

// Lead sets slw-fit against the peers at one size.
type Lead struct {
	Size int64  `json:"size"`
	Best string `json:"best"` // the peer with the highest median
	// Margin is slw-fit's hit ratio less the highest of any peer on the same trace.
	Margin measure.Spread `json:"margin"`
}

// scores collects one policy's hit ratios, by size and then by seed.
type scores struct {
	policy string
	ratios [][]float64
}

func newScores(policies []string, cfg HitsConfig) (all []scores) {
	for _, policy := range policies {
		s := scores{policy: policy}
		for range cfg.Sizes {
			s.ratios = append(s.ratios, make([]float64, cfg.Seeds))
		}
		all = append(all, s)
	}
	return all
}

func scoresOf(all []scores, policy string) scores {
	return all[slices.IndexFunc(all, func(s scores) bool { return strings.EqualFold(s.policy, policy) })]
}

// contest is CompareHits under way.
type contest struct {
	HitsConfig
	dir         string
	ours, peers []scores
	requests    int64
}

// CompareHits plays the same files through our policies and through cachesim's.
func CompareHits(ctx context.Context, cfg HitsConfig) (Hits, error) {
	if err := cfg.Validate(); err != nil {
		return Hits{}, err
	}
	dir, err := os.MkdirTemp("", "slwcache-bench-")
	if err != nil {
		return Hits{}, err
	}
	defer os.RemoveAll(dir)
	if err := os.Mkdir(filepath.Join(dir, filepath.Dir(hitsFile)), 0o700); err != nil {
		return Hits{}, err
	}
	others := slices.DeleteFunc(slices.Clone(cfg.Peers), func(p string) bool { return strings.EqualFold(p, "lru") })
	c := contest{HitsConfig: cfg, dir: dir, ours: newScores(cfg.simulation().Policies, cfg), peers: newScores(append([]string{"LRU"}, others...), cfg)}
	for turn := range cfg.Seeds {
		if err := c.play(ctx, turn); err != nil {
			return Hits{}, err
		}
	}
	return c.result(), nil
}

// play writes one trace, and scores every policy on it.
func (c *contest) play(ctx context.Context, turn int) error {
	w, file := c.Workload, filepath.Join(c.dir, hitsFile)
	w.Seed += uint64(turn)
	c.Log.Info().Uint64("seed", w.Seed).Int("peers", len(c.peers)).Msg("simulating")
	if err := writeTrace(ctx, file, w, math.MaxInt64); err != nil {
		return err
	}
	in, err := traces.Open([]string{file}, traces.Options{})
	if err != nil {
		return err
	}
	defer in.Close()
	report, err := sim.Run(ctx, in, c.simulation())
	if err != nil {
		return err
	}
	c.requests += report.Requests
	for _, r := range report.Results {
		scoresOf(c.ours, r.Policy).ratios[slices.Index(c.Sizes, r.Size.Amount)][turn] = r.HitRatio
	}
	return c.playPeers(ctx, turn, report.Requests)
}

// playPeers keeps a cachesim running on each core, and stops at the first that fails.
func (c *contest) playPeers(ctx context.Context, turn int, requests int64) error {
	running, ctx := errgroup.WithContext(ctx)
	running.SetLimit(runtime.GOMAXPROCS(0))
	for _, peer := range c.peers {
		for i, size := range c.Sizes {
			running.Go(func() error {
				missRatio, err := c.ask(ctx, peer.policy, size, requests)
				if err == nil && peer.policy == "LRU" {
					err = checkLRU(1-scoresOf(c.ours, "lru").ratios[i][turn], missRatio)
				}
				if err != nil {
					return fmt.Errorf("%s with %d pieces: %w", peer.policy, size, err)
				}
				peer.ratios[i][turn] = 1 - missRatio
				return nil
			})
		}
	}
	return running.Wait()
}

func (c *contest) ask(ctx context.Context, policy string, size, requests int64) (missRatio float64, err error) {
	// cachesim's warm-up includes the second that it names.
	command := append(cachesimCommand(c.Cachesim, hitsFile, policy, size), fmt.Sprint("--warmup-sec=", int64(c.Warmup/time.Second)-1))
	limit := (time.Minute + time.Duration(requests)*patience).Round(time.Second)
	ctx, stop := context.WithTimeout(ctx, limit)
	defer stop()
	peer := simulator(policy, c.dir, command, parseCachesim, requests)
	err = peer.Run(ctx)
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return 0, fmt.Errorf("cachesim took over %s: leave the policy out of --peer", limit)
	}
	return peer.missRatio, err
}

func (c *contest) result() Hits {
	h := Hits{Seeds: c.Seeds, Requests: c.requests, Sizes: c.Sizes, Ours: spreads(c.ours), Peers: spreads(c.peers), Ahead: true}
	slices.SortStableFunc(h.Peers, func(a, b PolicyHits) int { return cmp.Compare(b.sum(), a.sum()) })
	for i, size := range c.Sizes {
		margins := slices.Clone(scoresOf(c.ours, champion).ratios[i])
		for turn := range margins {
			best := 0.0
			for _, peer := range c.peers {
				best = max(best, peer.ratios[i][turn])
			}
			margins[turn] -= best
		}
		best := slices.MaxFunc(h.Peers, func(a, b PolicyHits) int { return cmp.Compare(a.HitRatios[i].Median, b.HitRatios[i].Median) })
		h.Leads = append(h.Leads, Lead{Size: size, Best: best.Policy, Margin: measure.SpreadOf(margins)})
		h.Ahead = h.Ahead && slices.Min(margins) > agreement
	}
	return h
}

func spreads(all []scores) (hits []PolicyHits) {
	for _, s := range all {
		p := PolicyHits{Policy: s.policy}
		for _, ratios := range s.ratios {
			p.HitRatios = append(p.HitRatios, measure.SpreadOf(ratios))
		}
		hits = append(hits, p)
	}
	return hits
}

func (p PolicyHits) sum() (medians float64) {
	for _, s := range p.HitRatios {
		medians += s.Median
	}
	return medians
}
