package lanfront

import (
	"sync"
	"time"

	"slwcache/internal/cluster"
	"slwcache/internal/front"
	"slwcache/redirect"
)

// limitsInterval is how often the engine's counters are looked at when nobody asks for a status.
const limitsInterval = 5 * time.Second

const shedLoad = "name networks that need no cache in --leave-alone, or give some --lan interfaces a gateway of their own"

// limits are those at which the engine stops sharing, each with the counter that then grows.
var limits = [...]struct {
	reason, message, setting string
	count                    func(*redirect.Stats) uint64
}{
	{
		"flow_limit", "the table of PPSPP flows is full, so further flows pass uncached", shedLoad,
		func(s *redirect.Stats) uint64 { return s.Passed["flow_limit"].Flows + s.Passed["flow_limit"].Datagrams },
	},
	{
		"swarm_limit", "the table of PPSPP swarms is full, so further channels pass uncached", shedLoad,
		func(s *redirect.Stats) uint64 {
			return s.Passed["swarm_limit"].Flows + s.Passed["swarm_limit"].Datagrams
		},
	},
	{
		"fetch_limit", "the table of PPSPP fetches is full, so a piece may be fetched more than once", "raise --memory, so that fewer requests miss, or " + shedLoad,
		func(s *redirect.Stats) uint64 { return s.FetchesFull },
	},
	{
		"ring_full", "the PPSPP engine has fallen behind, so datagrams pass unseen", "give slwcache a core of its own and --datapath kernel, or raise --memory, so that fewer requests miss",
		func(s *redirect.Stats) uint64 { return s.RingFull },
	},
}

// limitWatch warns of each limit whose counter has grown.
type limitWatch struct {
	warnings *front.Warnings

	mu   sync.Mutex
	seen [len(limits)]uint64
}

func (w *limitWatch) check(s redirect.Stats) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for i, limit := range limits {
		if count := limit.count(&s); count > w.seen[i] {
			w.seen[i] = count
			w.warnings.Raise(front.Cause{Front: cluster.FrontPPSPP, Reason: limit.reason, Message: limit.message, Setting: limit.setting})
		}
	}
}

// run returns when done is closed.
func (w *limitWatch) run(done <-chan struct{}, stats func() redirect.Stats) {
	for tick := time.Tick(limitsInterval); ; {
		select {
		case <-tick:
			w.check(stats())
		case <-done:
			return
		}
	}
}
