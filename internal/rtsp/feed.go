package rtsp

import (
	"context"
	"errors"
	"net/url"
	"sync"
	"time"

	"slwcache/internal/pause"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/units"
)

// feed is one upstream session, at the live edge or at an earlier position,
// and what is left of all that it has brought.
type feed struct {
	p        *Proxy
	ch       *channel
	from     time.Duration    // the position asked for; 0 for live
	playseek string           // the viewer's own words for it, if it used those
	direct   bool             // it was started for a neighbour, or for what was purged, so it begins with the origin
	private  bool             // it is for one viewer who bypasses the cache
	user     *url.Userinfo    // that viewer's
	policy   *timeshift.Cache // of its windows
	seek     time.Duration    // the position to ask of the origin next, or 0; only the feed's own goroutine uses it
	declined int              // merges in a row; only the goroutine that seeks one uses it
	stop     context.CancelCauseFunc
	ready    chan struct{} // closed at the first key frame, or at the end
	signal   sync.Once

	// Guarded by the proxy's lock.
	chunks    []*chunk // in order, perhaps with holes
	windows   []*window
	latest    int // the serial of the last chunk
	hops      int // from us to whoever serves it
	viewers   int
	needed    time.Duration
	connected bool
	ended     bool
	purged    bool
	err       error

	source       string // the neighbour that supplies it or is being asked to; "" for the origin
	former       string // the last neighbour that did
	merging      bool   // it is about to leave the origin for a neighbour
	neighbourHad bool   // its first packets were in a neighbour's memory

	mu sync.RWMutex // guards the packets of the chunk that is open
}

// These tell the next proxy down how far away its source is, and when its first frame was broadcast.
const (
	hopsHeader  = "X-Hops"
	startHeader = "X-Start"
)

var (
	errNoPosition = errors.New("the origin cannot play from there")
	errOtherMedia = errors.New("the origin now sends other media")
)

// startFeed needs the proxy's lock.
func (p *Proxy) startFeed(ch *channel, from time.Duration, playseek string, direct bool) *feed {
	running := 0
	for _, f := range ch.feeds {
		if !f.ended {
			running++
		}
	}
	if p.ctx.Err() != nil || ch.retired || from != 0 && running >= maxFeeds {
		return nil
	}
	f := p.launch(&feed{ch: ch, policy: p.policy, from: from, playseek: playseek, direct: direct || from != 0 && from < ch.purged})
	ch.feeds = append(ch.feeds, f)
	return f
}

func (p *Proxy) launch(f *feed) *feed {
	ctx, stop := context.WithCancelCause(p.ctx)
	f.p, f.seek, f.stop, f.ready, f.needed = p, f.from, stop, make(chan struct{}), p.now()+originTimeout
	p.working.Go(func() { f.run(ctx) })
	return f
}

// run records until nobody needs the feed. A live one outlasts the origin's absences.
func (f *feed) run(ctx context.Context) {
	p, rec := f.p, &recorder{feed: f}
	var err error
	for wait := leastRetry; ; wait = min(2*wait, mostRetry) {
		before := rec.serial
		if err = f.supply(ctx, rec); rec.serial > before {
			wait = leastRetry
		}
		if ctx.Err() != nil || f.from != 0 || rec.serial == 0 || errors.Is(err, errOtherMedia) {
			break
		}
		if rec.serial > before {
			p.cfg.Log.Warn().Err(err).Str("channel", units.Printable(f.ch.path)).Msg("lost the origin; trying again")
		}
		pause.For(ctx, wait)
	}
	f.stop(nil)
	p.mu.Lock()
	defer p.mu.Unlock()
	if f.ended, f.err = true, err; f.ch.live == f {
		f.ch.live = nil
	}
	if errors.Is(err, errOtherMedia) && f.from == 0 {
		p.retire(f.ch)
	}
	if len(f.windows) > 0 {
		f.window().Finish()
	}
	f.signal.Do(func() { close(f.ready) })
}

func (f *feed) setConnected(connected bool, hops int) {
	f.p.mu.Lock()
	defer f.p.mu.Unlock()
	if connected && f.latest > 0 && f.source == "" {
		f.p.cfg.Log.Info().Str("channel", units.Printable(f.ch.path)).Msg("recording from the origin again")
	}
	f.connected, f.hops = connected, hops
}

// distance is the hops from us to the node that serves a viewer who joins f now.
func (f *feed) distance() int {
	if len(f.chunks) > 1 {
		return 0
	}
	return f.hops
}

func (f *feed) setSource(node string) {
	f.p.mu.Lock()
	defer f.p.mu.Unlock()
	if f.source = node; len(f.windows) > 0 {
		f.declare(f.window())
	}
}
