package load

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"slwcache/capture"
	"slwcache/internal/lab"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/lab/ppspplab"
	"slwcache/internal/ppspp"
	"slwcache/redirect"
	"slwcache/traces"
)

const campusCores = 2

// A viewer that asks for 4 pieces at a time sends a datagram each 91 ms, about as libswift does.
var campusWidths = []int{1, 4}

// trial is one measurement of the campus: its audience, and their requests.
type trial struct {
	flows, width int
}

func (t trial) String() string { return fmt.Sprintf("%d flows, %d a request", t.flows, t.width) }

// outcome is a trial that passed its audit.
type outcome struct{ carried, saved, cost float64 }

// campusBench is the state of one call of Campus.
type campusBench struct {
	*stand
	wanted     float64 // pieces a second, whatever the audience
	total      float64 // pieces in one trial
	backlog    int     // pieces of a channel that are out before a trial: the longest lag
	generators []*generator
}

// Campus plays the paper's campus live through the kernel path, and then a tenth
// of its viewers ten times as fast. It confines the process to two cores.
func Campus(ctx context.Context, cfg CampusConfig) (r CampusResult, err error) {
	if err := cfg.Validate(); err != nil {
		return r, err
	}
	whole, tenth := traces.PaperWorkload(), traces.PaperWorkload()
	whole.Scale, tenth.Scale = cfg.Scale, cfg.Scale/10
	r = CampusResult{Cores: campusCores, Channels: whole.Channels, Flows: whole.Viewers(), TenthFlows: tenth.Viewers()}
	r.Wanted = float64(r.Flows) * whole.Rate
	workloads := map[int]traces.Workload{r.Flows: whole, r.TenthFlows: tenth}
	var trials []trial
	for _, width := range campusWidths {
		trials = append(trials, trial{r.Flows, width}, trial{r.TenthFlows, width})
	}

	outcomes := map[trial][]outcome{}
	viewers := min(r.Flows, lab.MaxViewers)
	err = onStand(cfg.Plan, viewers, r.Flows/viewers+1, r.Channels, requests, func(s *stand) error {
		b := &campusBench{stand: s, wanted: r.Wanted, total: r.Wanted * cfg.Duration.Seconds()}
		b.backlog = (int(lagAt(whole, 1))/groupSize + 1) * groupSize
		for swarm := range r.Channels {
			if err := s.source.publish(swarm, b.backlog+int(b.total)/r.TenthFlows+groupSize); err != nil {
				return err
			}
		}
		for range campusCores {
			g, err := newGenerator(s.Campus, s.LAN, crowdBatch)
			if err != nil {
				return err
			}
			defer g.close()
			b.generators = append(b.generators, g)
		}
		defer func() { r.Audit = s.audit }()
		return onCores(campusCores, func([]int) error {
			return takeTurns(s, trials, func(t trial) error {
				return withGateway(s.Campus, s.Plan, kernelPath, func(front *redirect.Front) error {
					o, err := b.run(ctx, front, workloads[t.flows], t)
					if err == nil {
						outcomes[t] = append(outcomes[t], o)
					}
					return err
				})
			})
		})
	})
	if err != nil {
		return CampusResult{}, err
	}
	for _, width := range campusWidths {
		r.Results = append(r.Results, campusLoad(width, r.Wanted, outcomes[trial{r.Flows, width}], outcomes[trial{r.TenthFlows, width}]))
	}
	return r, nil
}

// lagAt is a quantile of the viewers' lags, in pieces. The last thousandth is cut off.
func lagAt(w traces.Workload, q float64) uint64 {
	return uint64(max(0, w.Lag.Quantile(min(q, 0.999))*w.Rate))
}

// run fills the windows, opens the flows and plays the broadcast.
func (b *campusBench) run(ctx context.Context, front *redirect.Front, w traces.Workload, t trial) (o outcome, err error) {
	audience, err := b.gather(ctx, front, w)
	if err != nil {
		return o, err
	}
	rounds := int(math.Ceil(b.total / float64(t.flows*t.width)))
	pieces, numbers := uint64(rounds*t.flows*t.width), uint64(0)
	for _, v := range audience {
		each := uint64(rounds * t.width)
		numbers += each*v.first + each*(each-1)/2
	}
	err = sinking(func() error {
		runtime.GC()
		before := b.read(front)
		start, startCPU := time.Now(), measure.ProcessTime()
		err := b.broadcast(ctx, audience, rounds, t.width, before.replies)
		wall := time.Since(start)
		if err == nil {
			err = await(ctx, "the engine to count the requests", time.Millisecond, func() bool {
				s := front.Stats()
				return s.Requests() >= before.Requests()+pieces || s.RingFull > 0
			})
		}
		cpu := measure.ProcessTime() - startCPU // with the engine's backlog
		var c checks
		after := b.read(front)
		c.undisturbed(before, after)
		c.replies(pieces, numbers, before, after)
		c.equal("requests that the engine counted", after.Requests()-before.Requests(), pieces)
		if err := c.join(err); err != nil {
			return err
		}
		b.audit.Replies += pieces
		b.audit.Verified += after.verified - before.verified
		o = outcome{
			carried: float64(pieces) / wall.Seconds(),
			saved:   1 - float64(after.Misses-before.Misses)/float64(pieces),
			cost:    cpu.Seconds() / float64(pieces),
		}
		return nil
	}, b.lanSink, b.wanSink)
	return o, err
}

func campusLoad(width int, wanted float64, whole, tenth []outcome) CampusLoad {
	var carried, share, saved, cost, tenthCost []float64
	for i, o := range whole {
		carried, share, saved = append(carried, o.carried), append(share, o.carried/wanted), append(saved, o.saved)
		cost, tenthCost = append(cost, o.cost), append(tenthCost, tenth[i].cost)
	}
	return CampusLoad{
		PiecesPerRequest: width,
		Carried:          measure.SpreadOf(carried), Share: measure.SpreadOf(share), Saved: measure.SpreadOf(saved),
		Cost: measure.SpreadOf(cost), TenthCost: measure.SpreadOf(tenthCost), CostRatio: measure.RatioOf(cost, tenthCost),
	}
}

const crowdBatch = 64

// watcher is a flow that follows the broadcast at its own lag.
type watcher struct {
	flow
	first uint64 // the piece that it asks for first
}

// gather stores each channel's past and opens its flows. They come in random
// order, so that neighbours share neither channel nor piece.
func (b *campusBench) gather(ctx context.Context, front *redirect.Front, w traces.Workload) (audience []watcher, err error) {
	for swarm, viewers := range w.Audience() {
		if err := b.fill(ctx, front, swarm, b.backlog); err != nil {
			return nil, err
		}
		flows, err := b.join(ctx, front, swarm, viewers)
		if err != nil {
			return nil, err
		}
		quantile := func(i int) float64 { return (float64(i) + 0.5) / float64(viewers) }
		for i, f := range flows {
			behindLeader := lagAt(w, quantile(i)) - lagAt(w, quantile(0))
			audience = append(audience, watcher{f, uint64(b.backlog) - behindLeader})
		}
	}
	rand.New(rand.NewPCG(w.Seed, 0)).Shuffle(len(audience), func(i, j int) { audience[i], audience[j] = audience[j], audience[i] })
	return audience, nil
}

// broadcast has every viewer ask once a round. A round starts when it is due and
// the last is answered, so a gateway that cannot keep up slows the broadcast down.
func (b *campusBench) broadcast(ctx context.Context, audience []watcher, rounds, width int, soFar uint64) error {
	n := uint64(len(audience) * width)
	start, step := time.Now(), time.Duration(float64(n)/b.wanted*float64(time.Second))
	for round := range rounds {
		err := b.expect(soFar+uint64(round)*n, n, func() error {
			var taken atomic.Int64
			var sending errgroup.Group
			for _, g := range b.generators {
				sending.Go(func() error { return b.sendShare(g, audience, &taken, round, width) })
			}
			return errors.Join(sending.Wait(), ctx.Err())
		})
		if err != nil {
			return err
		}
		time.Sleep(time.Until(start.Add(time.Duration(round+1) * step)))
	}
	return nil
}

// sendShare sends batches of a round until none is left. Each request carries a HAVE for the one before.
func (b *campusBench) sendShare(g *generator, audience []watcher, taken *atomic.Int64, round, width int) error {
	memory, frames := make([]byte, 0, crowdBatch*(headersSize+2*rangeSize)), make([][]byte, 0, crowdBatch)
	d := capture.Datagram{Link: g.link}
	for {
		end := int(taken.Add(crowdBatch))
		if end-crowdBatch >= len(audience) {
			return nil
		}
		memory, frames = memory[:0], frames[:0]
		for _, v := range audience[end-crowdBatch : min(end, len(audience))] {
			first := v.first + uint64(round*width)
			d.Src, d.Dst, d.Payload = v.viewer, v.peer, ppspplab.Datagram(d.Payload, v.id|sourceBit)
			if round > 0 {
				d.Payload = b.source.format.AppendRange(d.Payload, ppspp.Have, ppspp.Range{First: first - uint64(width), Last: first - 1})
			}
			d.Payload = b.source.format.AppendRange(d.Payload, ppspp.Request, ppspp.Range{First: first, Last: first + uint64(width) - 1})
			at := len(memory)
			memory = d.AppendFrame(memory)
			frames = append(frames, memory[at:])
		}
		if err := g.send(frames); err != nil {
			return err
		}
	}
}
