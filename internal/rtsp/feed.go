package rtsp

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/cache"
	"slwcache/internal/pause"
	"slwcache/internal/redact"
	"slwcache/internal/rtsp/record"
	"slwcache/internal/rtsp/upstream"
	"slwcache/internal/timeline"
	"slwcache/internal/units"
)

// feed is one upstream session, at the live edge or at an earlier position,
// and what is left of all that it has brought.
type feed struct {
	p        *Proxy
	ch       *channel
	from     time.Duration // the position asked for; 0 for live
	playseek string        // the viewer's own words for it, if it used those
	direct   bool          // it was started for a peer, or for what was purged, so it begins with the origin
	private  bool          // it is for one viewer who bypasses the cache
	user     identity      // that viewer's
	timeline *record.Timeline
	rec      *record.Recorder
	seek     time.Duration // the position to ask of the origin next, or 0; only the feed's own goroutine uses it
	declined int           // merges in a row; only the goroutine that seeks one uses it
	stop     context.CancelFunc
	ready    chan struct{} // closed at the first key frame, or at the end

	// Guarded by the proxy's lock.
	hops      int // from us to whoever serves it
	cursors   int
	needed    time.Duration
	begun     bool // it has had a key frame
	connected bool
	ended     bool
	discarded bool
	err       error

	source  string // the peer that supplies it or is being asked to; "" for the origin
	former  string // the last peer that did
	merging bool   // it is about to leave the origin for a peer
	peerHad bool   // its first packets were in a peer's memory
}

// These tell the next proxy down how far away its source is, and when its first frame was broadcast.
const (
	hopsHeader  = "X-Hops"
	startHeader = "X-Start"
)

const moreMemory = "raise --memory, or --rtsp-memory if it is given"

var errNoPosition = errors.New("the origin cannot play from there")

// startFeed returns nil if there can be no other. It needs the proxy's lock.
func (ch *channel) startFeed(from time.Duration, playseek string, direct bool) *feed {
	if ch.p.ctx.Err() != nil || ch.retired || from != 0 && !ch.roomForFeed() {
		return nil
	}
	f := ch.launch(&feed{from: from, playseek: playseek, direct: direct || from != 0 && from < ch.purged})
	ch.feeds = append(ch.feeds, f)
	return f
}

// roomForFeed stops one that only lingers, if it must.
func (ch *channel) roomForFeed() bool {
	running := slices.DeleteFunc(slices.Clone(ch.feeds), func(f *feed) bool { return f.ended || f.needed == 0 })
	if len(running) < maxFeeds {
		return true
	}
	for _, f := range running {
		if f.cursors == 0 && f != ch.live && f.needed < ch.p.now()-sendInterval {
			f.stop()
			f.needed = 0
			return true
		}
	}
	ch.p.warn("feeds", fmt.Sprintf("refusing positions of %s that are not held: %d others are being fetched", shown(ch.path), maxFeeds), moreMemory)
	return false
}

func (ch *channel) launch(f *feed) *feed {
	p, worth := ch.p, cache.Live
	if f.private {
		worth = cache.Rewind
	}
	ctx, stop := context.WithCancel(p.ctx)
	f.p, f.ch, f.seek, f.stop, f.ready, f.needed = p, ch, f.from, stop, make(chan struct{}), p.now()+originTimeout
	f.timeline = timeline.New[*record.Media](ch.Channel, 1, timeline.Options{Live: true, Past: f.from != 0, Private: f.private})
	f.rec = record.New(record.Config{
		Tracks: ch.Tracks, Timeline: f.timeline, Account: p.account, Worth: worth, Splices: p.cluster != nil, OnBegin: f.onBegin, OnClose: f.onClose,
	})
	p.working.Go(func() { f.run(ctx) })
	return f
}

// run records until nobody needs the feed. A live one outlasts the origin's absences.
func (f *feed) run(ctx context.Context) {
	var err error
	said := ""
	for wait := minRetry; ; wait = min(2*wait, maxRetry) {
		before := f.rec.Count()
		err = f.supply(ctx)
		if ctx.Err() != nil || f.from != 0 || f.rec.Count() == 0 || errors.Is(err, upstream.ErrOtherMedia) {
			break
		}
		if f.rec.Count() > before {
			wait = minRetry
			f.report(f.p.cfg.Log.Warn(), err, "lost the origin; trying again")
		} else if err.Error() != said {
			f.report(f.p.notes.Warn(), err, "the origin is still away")
		}
		said = err.Error()
		pause.For(ctx, wait)
	}
	if ctx.Err() == nil && !errors.Is(err, errNoPosition) { // which is said of the viewer who asked
		f.report(f.p.notes.Warn(), err, "the origin does not play the channel")
	}
	f.stop()
	f.rec.Close()
	f.p.mu.Lock()
	defer f.p.mu.Unlock()
	f.ended, f.err = true, err
	f.timeline.Finish()
	if f.ch.live == f {
		f.ch.live = nil
	}
	if errors.Is(err, upstream.ErrOtherMedia) && f.from == 0 {
		f.ch.retire()
	}
	if !f.begun {
		close(f.ready)
	}
}

func (f *feed) report(event *zerolog.Event, cause error, what string) {
	event.Str("error", units.Printable(redact.Error(cause))).Str("channel", shown(f.ch.path)).Msg(what)
}

func (f *feed) onBegin() {
	f.p.mu.Lock()
	defer f.p.mu.Unlock()
	if !f.begun {
		f.begun = true
		close(f.ready)
	}
}

func (f *feed) onClose(s *record.Segment, bytes int, err error) {
	if err != nil {
		f.p.warn("memory", fmt.Sprintf("not recording %s: %v", shown(f.ch.path), err), moreMemory)
	}
	f.p.mu.Lock()
	defer f.p.mu.Unlock()
	counts := &f.ch.counts
	if f.ch.stream == nil {
		counts = &f.p.totals.Counts
	}
	if s.Media.Relayed {
		counts.BytesFromNeighbours += uint64(bytes)
	} else {
		counts.BytesFetched += uint64(bytes)
	}
	if f.discarded {
		f.timeline.Discard()
	}
}

// discard ends the feed, and drops what it has brought or is yet to. It needs the proxy's lock.
func (f *feed) discard() {
	f.discarded = true
	f.stop()
	f.timeline.Discard()
}

func (f *feed) setConnected(connected bool, hops int) {
	f.p.mu.Lock()
	defer f.p.mu.Unlock()
	if connected && f.begun && f.source == "" {
		f.p.cfg.Log.Info().Str("channel", shown(f.ch.path)).Msg("recording from the origin again")
	}
	f.connected, f.hops = connected, hops
}

// distance is the hops from us to the node that serves a viewer who joins f now. It needs the proxy's lock.
func (f *feed) distance() (hops int) {
	f.timeline.Read(func(held []*record.Segment) {
		if len(held) <= 1 {
			hops = f.hops
		}
	})
	return hops
}

// reached is the position of the last packet that it holds, or 0.
func (f *feed) reached() time.Duration {
	if last := f.timeline.Last(); last != nil {
		return last.End()
	}
	return 0
}

// endsBy reports whether the feed has stopped without getting past a position. It needs the proxy's lock.
func (f *feed) endsBy(position time.Duration) bool { return f.ended && f.reached() <= position }

func (f *feed) setSource(node string) {
	f.p.mu.Lock()
	defer f.p.mu.Unlock()
	f.source = node
	f.timeline.SetRelayed(node != "")
}
