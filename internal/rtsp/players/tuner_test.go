package players

import (
	"context"
	"fmt"
	"io"
	"net/url"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/rtsp"
	"slwcache/internal/timeline"
	"slwcache/internal/tv"
	"slwcache/internal/tv/tuner"
)

// encode is a source that has ffmpeg make MPEG-TS of numbered pictures, which it counts.
func encode(frames *atomic.Int64) tv.Source {
	return func(ctx context.Context, _ tv.Address, to tv.Sink) error {
		args := fmt.Sprintf("-v error -probesize 32 -f rawvideo -pix_fmt yuv420p -s %dx%[1]d -r %d -i - %s -preset ultrafast -tune zerolatency "+
			"-threads 1 -g %d -flush_packets 1 -f mpegts -", side, frameRate, x264, group)
		encoder := exec.CommandContext(ctx, "ffmpeg", strings.Fields(args)...)
		input, err := encoder.StdinPipe()
		if err != nil {
			return err
		}
		go func() {
			for ticks, err := time.Tick(frameTime), error(nil); err == nil; <-ticks {
				_, err = input.Write(picture(int(frames.Add(1) - 1)))
			}
		}()
		encoder.Stdout = struct{ io.Writer }{to}
		return encoder.Run()
	}
}

func TestPlayersDecodeAChannelOfTheTuner(t *testing.T) {
	t.Parallel()
	ff, gst, c := ffmpeg(t), gstreamer(t), channels[len(channels)-1]
	memory, err := cache.Open(32 << 20)
	must(t, err)
	t.Cleanup(func() { memory.Close() })
	var frames atomic.Int64
	pool := timeline.NewPool(memory, timeline.Config{})
	receiver := tuner.New(tuner.Config{Pool: pool, Account: memory.Account(), Source: encode(&frames)})
	t.Cleanup(receiver.Close)
	news := receiver.Channel(tv.Listing{ID: "news", Address: tv.Address{URL: &url.URL{Scheme: "http", Host: "news"}}})
	proxy, err := rtsp.Listen("127.0.0.1:0", rtsp.Config{
		Cache: memory, Timelines: pool, Warnings: front.NewWarnings(zerolog.New(t.Output()), time.Now),
		Channel: func(id string) (*tuner.Channel, bool) { return news, id == "news" },
	})
	must(t, err)
	t.Cleanup(func() { proxy.Close() })
	address := "rtsp://" + proxy.Addr().String() + "/tv/news"

	cold := start(t, ff.plain(c, "udp", address))
	cold.awaitPictures(t, 1)
	pauseAndResume(t, func() int { return int(frames.Load()) }, gst, start(t, gst.pausable(c, "tcp", address)))
	wantPlay(t, c, cold)
}
