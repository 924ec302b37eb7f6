package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync"

	"slwcache/slw"
	"slwcache/traces"
)

const (
	// A batch for one job stays in the processor's cache. One for many is long
	// enough to be worth handing over, and fetching a policy's state for.
	loneBatch   = 1 << 11
	sharedBatch = 1 << 15
	// batchesAhead is how far the fastest job may run ahead of the slowest.
	batchesAhead = 8
	// replayBatch is how many recorded requests are played between two looks at the context.
	replayBatch = 1 << 18
)

// job takes the batches of a trace in order.
type job interface{ play(*batch) }

// pass is one reading of a trace.
type pass struct {
	source
	census  *census
	jobs    []job
	replays []*farthest
	tallies []*tally // by policy, then size
	closers []io.Closer
}

// Run reads a trace once, and plays it through each policy at each size. If
// the reader has a method Progress() float64, a trace that will prove too long
// for opt is refused early.
func Run(ctx context.Context, r traces.Reader, cfg Config) (Report, error) {
	if err := cfg.Validate(); err != nil {
		return Report{}, err
	}
	p := &pass{source: source{reader: r, cfg: cfg}, census: newCensus()}
	defer p.close()
	for _, policy := range cfg.Policies {
		for _, size := range cfg.Sizes {
			if err := p.addCache(policy, size); err != nil {
				return Report{}, fmt.Errorf("%s at size %s: %w", policy, size, err)
			}
		}
	}
	p.addCensus()

	cores := make(semaphore, min(cmp.Or(cfg.Workers, maxCaches), runtime.GOMAXPROCS(0)))
	if err := p.play(ctx, cores); !errors.Is(err, errEnded) {
		return Report{}, err
	}
	if err := p.check(); err != nil {
		return Report{}, err
	}
	if err := p.replay(ctx, cores); err != nil {
		return Report{}, err
	}
	return p.report(), nil
}

func (p *pass) addCache(policy string, size Size) error {
	if policy == opt || policy == belady {
		p.addClairvoyant(size, policy == belady)
		return nil
	}
	o, err := newOnline(policy, size)
	if err != nil {
		return err
	}
	if closer, ok := o.cache.(io.Closer); ok {
		p.closers = append(p.closers, closer)
	}
	p.jobs, p.tallies = append(p.jobs, o), append(p.tallies, &o.tally)
	return nil
}

func (p *pass) addClairvoyant(size Size, mustAdmit bool) {
	if p.future == nil {
		p.future = &future{latest: newTable(), limit: cmp.Or(p.cfg.MaxMemory, defaultMaxMemory())}
	}
	p.future.sizes = append(p.future.sizes, size)
	if !size.Bytes {
		o := newOptimum(size.Amount, mustAdmit)
		p.jobs, p.tallies = append(p.jobs, o), append(p.tallies, &o.tally)
		return
	}
	if p.future.trace == nil {
		p.future.trace = new(recording)
	}
	f := &farthest{trace: p.future.trace, capacity: size.Amount, mustAdmit: mustAdmit}
	p.replays, p.tallies = append(p.replays, f), append(p.tallies, &f.tally)
}

// addCensus shows the census only one cache's misses where it can: in a cache
// that starts empty, each new piece is a miss.
func (p *pass) addCensus() {
	for _, j := range slices.Backward(p.jobs) {
		if o, ok := j.(*online); ok && p.cfg.Warmup == 0 {
			if _, exact := o.cache.(slw.Policy); exact {
				o.census = p.census
				return
			}
		}
	}
	p.jobs = append(p.jobs, p.census)
}

// play returns errEnded when the jobs have had the whole trace.
func (p *pass) play(ctx context.Context, cores semaphore) error {
	length := sharedBatch
	if len(p.tallies) == 1 {
		length = loneBatch
	} else if cap(cores) > 1 {
		return p.playInParallel(ctx, cores)
	}
	for b := newBatch(length); ; {
		if err := p.fill(ctx, b); err != nil {
			return err
		}
		for _, j := range p.jobs {
			j.play(b)
		}
	}
}

func (p *pass) playInParallel(ctx context.Context, cores semaphore) error {
	var running sync.WaitGroup
	defer running.Wait()
	queues := make([]chan *batch, len(p.jobs))
	for i, j := range p.jobs {
		queues[i] = make(chan *batch, batchesAhead)
		defer close(queues[i])
		running.Go(func() {
			for b := range queues[i] {
				if ctx.Err() == nil {
					cores.do(func() { j.play(b) })
				}
				b.playing.Done()
			}
		})
	}
	var ring [batchesAhead]*batch
	for turn := 0; ; turn = (turn + 1) % len(ring) {
		if ring[turn] == nil {
			ring[turn] = newBatch(sharedBatch)
		}
		b := ring[turn]
		b.playing.Wait()
		var err error
		cores.do(func() { err = p.fill(ctx, b) })
		if err != nil {
			return err
		}
		b.playing.Add(len(queues))
		for _, queue := range queues {
			queue <- b
		}
	}
}

// replay plays the recording, if there is one. It is the second half of the work.
func (p *pass) replay(ctx context.Context, cores semaphore) error {
	length := uint64(p.warm + p.requests)
	for from := uint64(1); from <= length && len(p.replays) > 0 && ctx.Err() == nil; from += replayBatch {
		to := min(from+replayBatch-1, length)
		var running sync.WaitGroup
		for _, f := range p.replays {
			running.Go(func() { cores.do(func() { f.replay(from, to) }) })
		}
		running.Wait()
		p.show(0.5 + float64(to)/float64(length)/2)
	}
	return ctx.Err()
}

func (p *pass) report() Report {
	r := Report{Requests: p.requests, Bytes: p.bytes, WarmupRequests: p.warm}
	r.Distinct, r.DistinctEstimated = p.census.total()
	r.Distinct = min(r.Distinct, r.Requests) // an estimate may be over
	if p.future != nil {
		r.OptMemory = p.future.need
	}
	for i, t := range p.tallies {
		sizes := p.cfg.Sizes
		r.add(p.cfg.Policies[i/len(sizes)], sizes[i%len(sizes)], *t)
	}
	r.measureGaps()
	return r
}

func (p *pass) close() {
	for _, c := range p.closers {
		c.Close()
	}
}

// semaphore lets as many calls run at once as its capacity.
type semaphore chan struct{}

func (s semaphore) do(f func()) {
	s <- struct{}{}
	f()
	<-s
}
