package replayspeed

import (
	"context"
	"errors"
	"io"

	"slwcache/internal/lab"
	"slwcache/internal/lab/demo"
	"slwcache/internal/lab/ppspplab"
)

// otherEvery makes one packet in so many something other than PPSPP.
const otherEvery = 5

// Generate writes a capture of exactly so many packets: the demo's crowd, show
// after show with new channels each time, among other traffic.
func Generate(ctx context.Context, w io.Writer, packets int64) error {
	run, stop := context.WithCancel(ctx)
	defer stop()
	recorder, other := demo.NewRecorder(w), newBackground()
	recorder.Tap = func() {
		if n := recorder.Packets(); n < packets && (n+1)%otherEvery == 0 {
			recorder.Write(other.next())
		}
		if recorder.Packets() >= packets {
			stop()
		}
	}
	for seed := uint64(1); recorder.Packets() < packets; seed++ {
		audience, err := ppspplab.NewAudience(lab.Show{
			Viewers: demo.DefaultViewers, Channels: demo.ChannelsFor(demo.DefaultViewers), Duration: lab.MaxDuration, Seed: seed,
		})
		if err != nil {
			return err
		}
		if err := recorder.Play(run, audience); err != nil && (ctx.Err() != nil || !errors.Is(err, context.Canceled)) {
			return err
		}
	}
	return nil
}
