package tuner_test

import (
	"bytes"
	"context"
	"io"
	"slices"
	"testing"
	"time"

	"slwcache/internal/media/mpegts"
	"slwcache/internal/tv"
	"slwcache/internal/tv/tuner"
)

func TestAnotherCopyOfAStreamRepeatsNothing(t *testing.T) {
	for name, c := range map[string]struct {
		second []byte
		pause  time.Duration
		gap    bool
		ending []byte
	}{
		"it overlaps":         {second: slices.Concat(h264.Tables(), h264.Frames(25, 100)), ending: h264.Frames(1, 100)},
		"from mid-packet":     {second: h264.Frames(30, 100)[77:], ending: h264.Frames(1, 100)},
		"it is ahead":         {second: h264.Frames(75, 100), gap: true, ending: h264.Frames(75, 100)},
		"it has lost a frame": {second: slices.Concat(h264.Frames(25, 40), h264.Frames(41, 100)), gap: true, ending: h264.Frames(75, 100)},
		"it comes too slowly": {second: h264.Frames(25, 100), pause: 300 * time.Millisecond, gap: true, ending: h264.Frames(50, 100)},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, tuner.Config{}, func(ctx context.Context, _ int, to tv.Sink) error {
				_, _ = to.Write(slices.Concat(h264.Frames(0, 60), h264.Frames(60, 61)[:100]))
				tuner.Rejoin(to)
				for i, chunk := range slices.Collect(slices.Chunk(c.second, 5*mpegts.PacketSize+1)) {
					if _, _ = to.Write(chunk); i < 6 {
						time.Sleep(c.pause)
					}
				}
				<-ctx.Done()
				return nil
			}, func(r *rig) {
				r.watch("news", alice)
				r.after(3 * time.Second)
				reader := r.channel("news").Tape().Beginning()
				defer reader.Close()
				ctx, cancel := context.WithTimeout(r.t.Context(), time.Second)
				defer cancel()
				var got bytes.Buffer
				gap := false
				for n, err := reader.Wait(ctx); err == nil; n, err = reader.Wait(ctx) {
					gap = gap || reader.AtGap()
					_, _ = io.CopyN(&got, reader, n)
				}
				if gap != c.gap || !bytes.HasSuffix(got.Bytes(), c.ending) || got.Len()%mpegts.PacketSize != 0 {
					r.t.Errorf("%d bytes, with a gap: %v", got.Len(), gap)
				}
			})
		})
	}
}
