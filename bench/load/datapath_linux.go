package load

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"slwcache/internal/gateway"
	"slwcache/internal/lab"
	"slwcache/redirect"
)

const (
	datapathMemory = 64 << 20 // holds maxPieces with room to spare
	maxDiscarded   = 5
)

// series names the measurements that differ only in their turn.
type series struct {
	datapath string
	width    int
}

var widths = []int{1, 8}

// datapathBench is the state of one call of Datapath.
type datapathBench struct {
	DatapathConfig
	*rig
	generator        *generator
	lanSink, wanSink *sink
	samples          map[series][]sample
	discarded        int
}

// Datapath measures hits a second on the kernel and user paths. It confines
// the whole process to one core while it runs.
func Datapath(ctx context.Context, cfg DatapathConfig) (_ DatapathResult, err error) {
	if err := cfg.Validate(); err != nil {
		return DatapathResult{}, err
	}
	b := &datapathBench{DatapathConfig: cfg, samples: map[series][]sample{}}
	if b.rig, err = newRig(cfg.Viewers, 1, 1); err != nil {
		return DatapathResult{}, err
	}
	defer func() { err = errors.Join(err, b.close()) }()
	if b.generator, err = newGenerator(b.Campus, cfg.Viewers); err != nil {
		return DatapathResult{}, err
	}
	defer b.generator.close()
	if b.lanSink, err = newSink(b.LAN); err != nil {
		return DatapathResult{}, err
	}
	defer b.lanSink.close()
	if b.wanSink, err = newSink(b.WAN); err != nil {
		return DatapathResult{}, err
	}
	defer b.wanSink.close()
	core, unpin, err := pin()
	if err != nil {
		return DatapathResult{}, err
	}
	defer func() { err = errors.Join(err, unpin()) }()

	if err := b.takeTurns(ctx); err != nil {
		return DatapathResult{}, err
	}
	return b.result(core), nil
}

func (b *datapathBench) takeTurns(ctx context.Context) error {
	for n := range b.Pieces / groupSize {
		if err := b.source.publish(0, n); err != nil {
			return err
		}
	}
	order := []string{"kernel", "user"}
	for turn := range b.Turns {
		b.Log.Info().Int("turn", turn+1).Int("of", b.Turns).Msg("measuring")
		for _, datapath := range order {
			err := b.turn(ctx, datapath)
			for ; errors.Is(err, errDisturbed) && b.discarded < maxDiscarded; err = b.turn(ctx, datapath) {
				b.discarded++
				b.Log.Warn().Err(err).Str("datapath", datapath).Msg("taking this turn again")
			}
			if err != nil {
				return fmt.Errorf("%s path: %w", datapath, err)
			}
		}
		slices.Reverse(order) // so that neither always goes first
	}
	return nil
}

// turn starts a gateway, fills it, and measures it at each width.
func (b *datapathBench) turn(ctx context.Context, datapath string) (err error) {
	var front *redirect.Front
	err = b.Gateway.Do(func() error {
		cfg := redirect.Config{Memory: datapathMemory, Policy: gateway.DefaultPolicy, Log: b.Log}
		front, err = redirect.Attach(lab.LANInterface, datapath, cfg)
		return err
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, front.Err(), front.Close()) }()
	if err := b.fill(ctx, front); err != nil {
		return err
	}
	samples := make([]sample, len(widths))
	for i, width := range widths {
		if samples[i], err = b.measure(ctx, front, width); err != nil {
			return fmt.Errorf("%d a request: %w", width, err)
		}
	}
	for i, width := range widths {
		key := series{datapath, width}
		b.samples[key] = append(b.samples[key], samples[i])
	}
	return nil
}

// join opens flows, and waits until the gateway knows them.
func (b *datapathBench) join(ctx context.Context, front *redirect.Front, n int) ([]flow, error) {
	want := front.Stats().Flows + n
	flows, err := b.open(0, n)
	if err != nil {
		return nil, err
	}
	return flows, await(ctx, "the gateway to track the flows", time.Millisecond, func() bool {
		channels := front.Stats().Channels
		return len(channels) == 1 && channels[0].Flows >= want
	})
}

// fill has one viewer fetch every piece through the gateway.
func (b *datapathBench) fill(ctx context.Context, front *redirect.Front) error {
	first, err := b.join(ctx, front, 1)
	if err != nil {
		return err
	}
	for n := range b.Pieces / groupSize {
		if err := b.fetch(ask{first[0], group(n)}); err != nil {
			return err
		}
		err := await(ctx, "the gateway to store the pieces", time.Millisecond, func() bool {
			return front.Stats().Channels[0].Window.Pieces == (n+1)*groupSize
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (b *datapathBench) result(core int) DatapathResult {
	r := DatapathResult{Core: core, Turns: b.Turns, Viewers: b.Viewers, Pieces: b.Pieces, Discarded: b.discarded}
	rates := func(key series) (wall, cpu []float64) {
		for _, s := range b.samples[key] {
			wall = append(wall, float64(s.replies)/s.wall.Seconds())
			cpu = append(cpu, float64(s.replies)/s.cpu.Seconds())
			r.Replies += s.replies
			r.Verified += s.verified
		}
		return wall, cpu
	}
	for _, width := range widths {
		kernelWall, kernelCPU := rates(series{"kernel", width})
		userWall, userCPU := rates(series{"user", width})
		r.Results = append(r.Results, Comparison{
			PiecesPerRequest: width, Wall: ratesOf(kernelWall, userWall), CPU: ratesOf(kernelCPU, userCPU),
		})
	}
	return r
}
