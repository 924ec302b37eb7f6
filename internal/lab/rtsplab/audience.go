package rtsplab

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/pause"
)

const (
	showBitRate = 1_000_000
	// A show has at least so many key frames, and at least one a second.
	showKeyFrames = 10
)

// What a viewer of a TVAudience does; a channel's viewers take turns.
const (
	joinsLive = iota
	joinsShifted
	pauses
	habits
)

// TVAudience is the RTSP origin and the viewers of a show, whose clock starts
// when it is made. Each viewer joins live, or joins shifted, or pauses once, and
// watches to the programme's end. Its pieces are the programme's RTP packets.
// It runs once, and its counts may be read meanwhile from any goroutine.
type TVAudience struct {
	*TVOrigin
	lags     []time.Duration
	settling time.Duration // keeps a shifted viewer clear of the window's edge

	mu     sync.Mutex
	length time.Duration // of the programme
	shows  []*tvShow
	fault  error
}

// tvShow is one channel's programme.
type tvShow struct {
	lab.Channel
	first, end uint64        // the packets that anybody watches
	onAir      chan struct{} // closed once its first viewer has a picture, or none
}

// NewTVAudience starts the origin, which must be closed.
func NewTVAudience(show lab.Show) (_ *TVAudience, err error) {
	if err := show.Check(); err != nil {
		return nil, err
	}
	cfg := TVConfig{Channels: show.Channels, BitRate: showBitRate, KeyInterval: min(show.Duration/showKeyFrames, time.Second), Seed: show.Seed}
	a := &TVAudience{lags: show.DrawLags(rand.New(rand.NewPCG(show.Seed, 0))), settling: cfg.KeyInterval}
	a.length = (show.Duration - slices.Max(a.lags) - cfg.KeyInterval).Truncate(FrameTime)

	a.mu.Lock()
	defer a.mu.Unlock()
	a.TVOrigin, err = startTVOrigin(cfg, a.countSent)
	if err != nil {
		return nil, err
	}
	for c, viewers := range show.Spread() {
		tv := a.Channels[c]
		end := uint64(tv.PacketsIn(a.length))
		a.shows = append(a.shows, &tvShow{lab.Channel{Swarm: tv.Path, Viewers: viewers}, end, end, make(chan struct{})})
	}
	return a, nil
}

func (a *TVAudience) countSent(channel int, n uint64, sessions int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if channel < len(a.shows) && n < a.shows[channel].end {
		a.shows[channel].OriginSent += uint64(sessions)
	}
}

// Run plays from base, the URL of a proxy in front of the origin.
func (a *TVAudience) Run(ctx context.Context, base string) error {
	var playing sync.WaitGroup
	lags := a.lags
	for c, s := range a.shows {
		for i, lag := range lags[:s.Viewers] {
			w := &tvWatcher{audience: a, show: s, tuning: Tuning{Base: base, Channel: a.Channels[c]}}
			playing.Go(func() { w.run(ctx, i, lag) })
		}
		lags = lags[s.Viewers:]
	}
	playing.Wait()
	return context.Cause(ctx)
}

// Counts returns each channel's counts, the most popular first.
func (a *TVAudience) Counts() (channels []lab.Channel) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, s := range a.shows {
		channels = append(channels, s.Channel)
	}
	return channels
}

// Distinct returns how many of a channel's packets somebody was to watch.
func (a *TVAudience) Distinct(channel int) uint64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.shows[channel].end - a.shows[channel].first
}

// Fault describes the first harm to a viewer, if there was any.
func (a *TVAudience) Fault() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.fault
}

// tvWatcher is one viewer of a TVAudience.
type tvWatcher struct {
	audience *TVAudience
	show     *tvShow
	tuning   Tuning
	viewer   *TVViewer
	position uint64 // the packet it needs next
}

func (w *tvWatcher) run(ctx context.Context, place int, lag time.Duration) {
	habit := place % habits
	if place > 0 {
		<-w.show.onAir
		if habit == joinsShifted {
			w.tuning.Shift = lag
		}
		if habit != pauses {
			pause.For(ctx, lag+w.audience.settling)
		}
	}
	err := w.join(ctx)
	if place == 0 {
		close(w.show.onAir)
	}
	if err == nil && habit == pauses {
		if err = w.watchTo(w.show.end / 2); err == nil {
			err = w.rest(ctx, lag)
		}
	}
	if err == nil {
		err = w.watchTo(w.show.end)
	}
	if w.viewer != nil {
		w.viewer.Close()
	}
	if err != nil && ctx.Err() == nil {
		w.report(lab.Counts{Missing: max(1, w.show.end-min(w.position, w.show.end))}, err)
	}
}

func (w *tvWatcher) join(ctx context.Context) (err error) {
	w.viewer, err = Tune(ctx, w.tuning)
	if err == nil {
		err = w.viewer.Play()
	}
	if err == nil {
		err = w.viewer.Next()
	}
	if err == nil {
		w.position = w.viewer.check.first
	}
	w.audience.mu.Lock()
	defer w.audience.mu.Unlock()
	w.show.Expected += w.show.end - min(w.position, w.show.end)
	w.show.first = min(w.show.first, w.position)
	return err
}

func (w *tvWatcher) rest(ctx context.Context, length time.Duration) error {
	if err := w.viewer.Pause(); err != nil {
		return err
	}
	pause.For(ctx, length) // shorter than a session's timeout
	return w.viewer.Play()
}

func (w *tvWatcher) watchTo(end uint64) error {
	for k := &w.viewer.check; ; {
		w.position = k.next
		k.counts.Received -= min(k.counts.Received, k.next-min(k.next, w.show.end)) // those past the programme
		w.report(k.counts, k.fault)
		k.counts = lab.Counts{}
		if w.position >= end {
			return nil
		}
		if err := w.viewer.Next(); err != nil {
			return err
		}
	}
}

func (w *tvWatcher) report(news lab.Counts, fault error) {
	w.audience.mu.Lock()
	defer w.audience.mu.Unlock()
	w.show.Add(news)
	w.audience.fault = cmp.Or(w.audience.fault, fault)
}
