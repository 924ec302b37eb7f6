package tuner_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/cache"
	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/pause"
	"slwcache/internal/timeline"
	"slwcache/internal/tv"
	"slwcache/internal/tv/catchup"
	"slwcache/internal/tv/tape"
	"slwcache/internal/tv/tuner"
)

var (
	h264       = tslab.Signal{Coding: mpegts.H264}
	alice, bob = netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
)

// play begins in the middle of a group of pictures, and of a packet.
func play(ctx context.Context, to tv.Sink, length time.Duration) {
	_, _ = to.Write(h264.Picture(19)[100:])
	for n := range int(length / tslab.FrameTime) {
		if _, _ = to.Write(h264.Frames(20+n, 21+n)); !pause.For(ctx, tslab.FrameTime) {
			return
		}
	}
}

func endless(ctx context.Context, _ int, to tv.Sink) error {
	play(ctx, to, time.Hour)
	return nil
}

type rig struct {
	*tuner.Tuner
	t     *testing.T
	cache *cache.Cache

	mu         sync.Mutex
	log        strings.Builder
	dials      []time.Time
	open, most int
}

func (r *rig) Write(line []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(line)
}

// run tests a tuner whose source is told which connection it makes, and takes 300 ms to hang up.
func run(t *testing.T, cfg tuner.Config, source func(ctx context.Context, dial int, to tv.Sink) error, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		c, err := cache.Open(2 << 20)
		if err != nil {
			t.Fatal(err)
		}
		r := &rig{t: t, cache: c}
		cfg.Pool, cfg.Account, cfg.Log = timeline.NewPool(c, timeline.Config{}), c.Account(), zerolog.New(r)
		cfg.Source = func(ctx context.Context, _ tv.Address, to tv.Sink) error {
			r.mu.Lock()
			r.dials, r.open, r.most = append(r.dials, time.Now()), r.open+1, max(r.most, r.open+1)
			dial := len(r.dials)
			r.mu.Unlock()
			err := source(ctx, dial, to)
			if ctx.Err() != nil {
				time.Sleep(300 * time.Millisecond)
			}
			r.mu.Lock()
			defer r.mu.Unlock()
			r.open--
			return err
		}
		r.Tuner = tuner.New(cfg)
		defer func() {
			if r.Close(); c.Held()+c.InTransit() != 0 || r.open != 0 {
				t.Errorf("%d bytes are still charged, and %d connections open", c.Held()+c.InTransit(), r.open)
			}
			c.Close()
		}()
		test(r)
	})
}

// after sleeps, and returns the connections that have been made and that are open.
func (r *rig) after(d time.Duration) (dials, open int) {
	time.Sleep(d)
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.dials), r.open
}

func (r *rig) logged() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

func listing(id, address string) tv.Listing {
	u, _ := url.Parse(address)
	return tv.Listing{ID: id, Address: tv.Address{URL: u}}
}

func (r *rig) channel(id string) *tuner.Channel {
	return r.Channel(listing(id, "http://provider.test/live/user/secret/"+id))
}

func (r *rig) watch(id string, viewer netip.Addr) (*tuner.Viewing, *tape.Segment) {
	r.t.Helper()
	v, err := r.channel(id).Watch(viewer)
	if err != nil {
		r.t.Fatal(err)
	}
	key, err := v.Live(context.Background())
	if err != nil {
		r.t.Fatal(err)
	}
	return v, key
}

func TestAnAddressIsOneChannelWhateverItsNames(t *testing.T) {
	run(t, tuner.Config{}, endless, func(r *rig) {
		named := listing("news", "rtp://@239.1.1.1:5000")
		named.Name = "News"
		bare := listing("udp/239.1.1.1:5000", "udp://239.1.1.1:5000")
		if c := r.Channel(bare); c != r.Channel(named) || c != r.Channel(bare) || c.Listing().ID != "news" || !r.Purge(bare.ID) {
			t.Errorf("the group is not one channel: %+v", c.Listing())
		}
		with := func(header string) *tuner.Channel {
			l := listing("one", "http://provider.test/1")
			l.Header = http.Header{header: {"x"}}
			return r.Channel(l)
		}
		if with("User-Agent") != with("Referer") || with("User-Agent") == with("Cookie") {
			t.Error("only a header that may choose the content makes another channel")
		}
		if dials, _ := r.after(time.Second); dials != 0 || len(r.Stats()) != 0 {
			t.Error("it opened one without a viewer")
		}
	})
}

func TestTheUpstreamIsSharedAndOutlastsItsViewersALittle(t *testing.T) {
	run(t, tuner.Config{}, endless, func(r *rig) {
		first, _ := r.watch("one", alice)
		second, _ := r.watch("one", bob)
		first.Sent(100)
		second.Sent(10)
		first.Close()
		first.Close()
		second.Sent(1)
		r.after(time.Minute)
		if s := r.Stats()[0]; s.State != tuner.Playing || s.Viewers != 1 || s.Misses != 1 || s.Hits != 1 || s.BytesServed != 10 || s.BytesSent != 111 ||
			s.BytesFetched < 2e6 || s.ContinuityErrors != 0 || s.To.Sub(s.From) < 30*time.Second || r.cache.Held() > r.cache.Limit() {
			t.Errorf("got %+v", s)
		}
		second.Close()
		r.after(9 * time.Second)
		third, _ := r.watch("one", alice)
		third.Close()
		if dials, open := r.after(9 * time.Second); dials != 1 || open != 1 {
			t.Errorf("%d connections, %d open", dials, open)
		}
		if _, open := r.after(2 * time.Second); open != 0 || r.Stats()[0].State != tuner.Idle {
			t.Errorf("it is still open: %+v", r.Stats())
		}

		r.after(time.Minute)
		c := r.channel("one")
		asked := c.Now()
		if _, key := r.watch("one", alice); key.Start < asked {
			t.Errorf("the key frame is %v old", asked-key.Start)
		}
		if _, _, err := c.Locate(catchup.Shift{Back: 30 * time.Second}); !errors.Is(err, tuner.ErrNotHeld) || !strings.Contains(err.Error(), "between 2000-") {
			t.Errorf("a position in the idle time: %v", err)
		}
		if key, _, err := c.Locate(catchup.Shift{Back: 70 * time.Second}); err != nil || (c.Now()-70*time.Second-key.Start).Abs() > time.Second {
			t.Errorf("a position before it: %v", err)
		}
	})
}

func TestItReconnectsWithBackOffAndSaysWhy(t *testing.T) {
	run(t, tuner.Config{}, func(ctx context.Context, dial int, to tv.Sink) error {
		switch {
		case dial == 1:
			play(ctx, to, 20*time.Second)
			return nil
		case dial < 12:
			return errors.New("GET http://user:secret@provider.test/1?token=secret: refused")
		}
		return endless(ctx, dial, to)
	}, func(r *rig) {
		r.watch("one", alice)
		r.after(65 * time.Second)
		if s := r.Stats()[0]; s.State != tuner.Reconnecting || !strings.HasSuffix(s.LastError, "refused") || strings.Contains(fmt.Sprint(s, r.logged()), "secret") {
			t.Errorf("got %+v and %s", s, r.logged())
		}
		if late, err := r.channel("one").Watch(bob); err != nil || r.Stats()[0].Misses != 2 {
			t.Errorf("a viewer of a failing source counts as %+v: %v", r.Stats()[0].Counts, err)
		} else {
			late.Close()
		}
		r.after(30 * time.Second)
		var waits []float64
		for i := 2; i < len(r.dials); i++ {
			waits = append(waits, r.dials[i].Sub(r.dials[i-1]).Seconds())
		}
		if !slices.Equal(waits, []float64{0.5, 1, 2, 4, 8, 8, 8, 8, 8, 8}) {
			t.Errorf("it waited %v", waits)
		}
		log := r.logged()
		if s := r.Stats()[0]; s.State != tuner.Playing || s.Reconnections != 11 || strings.Count(log, "\n") > 4 || !strings.Contains(log, "ended the stream") || !strings.Contains(log, "refused") {
			t.Errorf("got %+v and %s", s, log)
		}
	})
}

func TestSilenceIsAFailureAndItsKeyFrameIsStale(t *testing.T) {
	run(t, tuner.Config{}, func(ctx context.Context, _ int, to tv.Sink) error {
		play(ctx, to, 3*time.Second)
		<-ctx.Done()
		return nil
	}, func(r *rig) {
		r.watch("one", alice)
		r.after(6 * time.Second)
		asked := r.channel("one").Now()
		_, key := r.watch("one", bob)
		if s := r.Stats()[0]; key.Start < asked || s.Reconnections != 1 || !strings.Contains(s.LastError, "silent") {
			t.Errorf("the key frame came %v later: %+v", key.Start-asked, s)
		}
	})
}

func TestASourceThatSendsAheadMayPause(t *testing.T) {
	run(t, tuner.Config{}, func(ctx context.Context, _ int, to tv.Sink) error {
		for n := 0; ; n += 12 * tslab.GOP {
			if _, _ = to.Write(h264.Frames(n, n+12*tslab.GOP)); !pause.For(ctx, 12*time.Second) {
				return nil
			}
		}
	}, func(r *rig) {
		r.watch("one", alice)
		if dials, _ := r.after(time.Minute); dials != 1 {
			t.Errorf("%d connections", dials)
		}
	})
}

func TestLossIsCounted(t *testing.T) {
	run(t, tuner.Config{}, func(ctx context.Context, _ int, to tv.Sink) error {
		repeated := h264.Picture(1)[7*mpegts.PacketSize:]
		_, _ = to.Write(slices.Concat(h264.Frames(0, 2), repeated, h264.Frames(2, 3), h264.Frames(4, 6)))
		to.Lost(3)
		to.Break()
		_, _ = to.Write(h264.Frames(25, 30))
		<-ctx.Done()
		return nil
	}, func(r *rig) {
		r.watch("one", alice)
		if r.after(time.Second); r.Stats()[0].Lost != 3 || r.Stats()[0].ContinuityErrors != 1 {
			t.Errorf("got %+v", r.Stats())
		}
	})
}

func TestAProvidersLimitIsKeptAtEveryMoment(t *testing.T) {
	run(t, tuner.Config{Limit: func(a tv.Address) (string, int) { return a.URL.Host, 2 }}, endless, func(r *rig) {
		r.watch("one", alice)
		v, _ := r.watch("two", bob)
		if _, err := r.channel("three").Watch(netip.Addr{}); !errors.Is(err, tuner.ErrLimit) || tuner.Status(err) != http.StatusServiceUnavailable || !strings.Contains(r.logged(), "allows 2") {
			t.Errorf("got %v and %s", err, r.logged())
		}
		r.watch("one", bob)
		for _, id := range []string{"three", "two", "four", "two"} {
			time.AfterFunc(200*time.Millisecond, v.Close) // a player may open the next channel first
			asked := time.Now()
			if v, _ = r.watch(id, bob); time.Since(asked) > time.Second {
				t.Errorf("%s took %v", id, time.Since(asked))
			}
		}
		if dials, open := r.after(time.Minute); dials != 6 || open != 2 || r.most != 2 {
			t.Errorf("%d connections, %d open, %d at most", dials, open, r.most)
		}
	})
}

func TestTheTableIsBoundedAndKeepsWhatMatters(t *testing.T) {
	run(t, tuner.Config{MaxChannels: 3}, endless, func(r *rig) {
		r.watch("watched", alice)
		v, _ := r.watch("held", alice)
		v.Close()
		for i := range 15 {
			r.after(1100 * time.Millisecond)
			r.channel(fmt.Sprint(i))
		}
		if s := r.Stats(); len(s) != 2 || s[0].From.IsZero() {
			t.Errorf("got %+v", s)
		}
		r.watch("second", alice)
		r.watch("third", alice)
		if _, err := r.channel("fourth").Watch(alice); !errors.Is(err, tuner.ErrLimit) || r.Counts().Misses != 4 {
			t.Errorf("got %v and %+v", err, r.Counts())
		}
	})
}
