package conns_test

import (
	"net/url"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/rtsp"
	"slwcache/internal/testenv"
	"slwcache/internal/timeline"
)

func TestStalledRTSPViewersKeepLittleAndLeaveNothing(t *testing.T) {
	t.Parallel()
	const stalled = 300
	origin, err := rtsplab.StartTVOrigin(rtsplab.TVConfig{Channels: 1, BitRate: 4_000_000, KeyInterval: time.Second})
	check(t, err)
	defer origin.Close()
	from, err := url.Parse(origin.URL())
	check(t, err)
	memory, err := cache.Open(64 << 20)
	check(t, err)
	defer memory.Close()
	proxy, err := rtsp.Listen("127.0.0.1:0", rtsp.Config{
		Origin: from, Cache: memory, Timelines: timeline.NewPool(memory, timeline.Config{}),
		Warnings: front.NewWarnings(zerolog.Nop(), time.Now), ClientTimeout: 2 * time.Second,
	})
	check(t, err)
	defer proxy.Close()

	for range stalled {
		v, err := rtsplab.Tune(t.Context(), rtsplab.Tuning{Base: "rtsp://" + proxy.Addr().String(), Channel: origin.Channels[0]})
		check(t, err)
		defer v.Close()
		check(t, v.Play())
	}
	var peak int64
	testenv.Eventually(t, "all are dropped, and their sockets gone", func() bool {
		queued := testenv.QueuedBytes(t, proxy.Addr())
		peak = max(peak, queued)
		return proxy.Stats().Sessions == 0 && queued == 0
	})
	t.Logf("%d MiB at most", peak>>20)
	if peak > 48<<20 {
		t.Errorf("%d bytes were queued", peak)
	}
}
