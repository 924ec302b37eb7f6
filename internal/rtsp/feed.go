package rtsp

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/pion/rtp"

	"slwcache/internal/timeshift"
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
			p.cfg.Log.Warn().Err(err).Str("channel", printable(f.ch.path)).Msg("lost the origin; trying again")
		}
		pause(ctx, wait)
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

// session records from one connection to the origin, until that fails.
func (f *feed) session(ctx context.Context, rec *recorder) error {
	p := f.p
	p.mu.Lock()
	user, before := f.ch.user, rec.serial
	p.mu.Unlock()
	if f.private {
		user = f.user
	}
	err := f.play(ctx, rec, user, gortsplib.ProtocolTCP, false)
	protocol := gortsplib.ProtocolTCP
	if statusOf(err) == base.StatusUnsupportedTransport {
		protocol = gortsplib.ProtocolUDP
		err = f.play(ctx, rec, user, protocol, false)
	}
	refused := f.seek != 0 && rec.serial == before && (errors.Is(err, errNoPosition) || statusOf(err) != 0)
	if f.from == 0 {
		f.seek = 0
	}
	if refused && (f.from == 0 || f.playseek != "") {
		err = f.play(ctx, rec, user, protocol, f.from != 0)
	}
	return err
}

func (f *feed) play(ctx context.Context, rec *recorder, user *url.Userinfo, protocol gortsplib.Protocol, byQuery bool) error {
	p, query := f.p, f.ch.query
	if byQuery {
		query = strings.TrimPrefix(query+"&"+f.ownPlayseek(), "&")
	}
	up, err := p.describe(ctx, f.ch.path, query, user, protocol)
	if err != nil {
		return err
	}
	defer rec.end()
	defer up.close()
	if signature(up.desc) != f.ch.signature {
		return errOtherMedia
	}
	if err := up.SetupAll(up.desc.BaseURL, up.desc.Medias); err != nil {
		return err
	}
	rec.reset(false)
	up.OnPacketRTPAny(func(m *description.Media, _ format.Format, pkt *rtp.Packet) {
		sent, _ := up.PacketNTP(m, pkt) // zero until the origin has sent a report
		rec.receive(slices.Index(up.desc.Medias, m), pkt, sent)
	})
	if f.seek != 0 && !byQuery {
		up.wanted = playRange{clock: true, start: f.seek}.String()
	}
	res, err := up.Play(nil)
	if err != nil {
		return err
	}
	start, err := f.startOf(res, byQuery)
	if err != nil {
		return err
	}
	hops, _ := strconv.ParseUint(first(res.Header[hopsHeader]), 10, 4)
	f.setConnected(true, int(hops)+1)
	defer f.setConnected(false, int(hops)+1)
	rec.begin(start)
	return up.Wait()
}

// ownPlayseek is the viewer's playseek with the feed's position for its start, as the viewer may have moved on.
func (f *feed) ownPlayseek() string {
	name, times, _ := strings.Cut(f.playseek, "=")
	_, end, _ := strings.Cut(times, "-")
	return name + "=" + timeOf(f.seek).In(f.p.cfg.Zone).Format("20060102150405") + "-" + end
}

func (f *feed) setConnected(connected bool, hops int) {
	f.p.mu.Lock()
	defer f.p.mu.Unlock()
	if connected && f.latest > 0 && f.source == "" {
		f.p.cfg.Log.Info().Str("channel", printable(f.ch.path)).Msg("recording from the origin again")
	}
	f.connected, f.hops = connected, hops
}

// startOf returns where the origin begins, or 0 for now. An origin that does
// not understand a position plays live, so it must show that it did.
func (f *feed) startOf(res *base.Response, byQuery bool) (time.Duration, error) {
	if f.seek == 0 {
		// A proxy's live stream is late by the age of its last key frame.
		r, err := parseRange(first(res.Header[startHeader]))
		if late := f.p.now() - r.start; err != nil || !r.clock || late < 0 || late > originSlack {
			return 0, nil
		}
		return r.start, nil
	}
	switch r, err := parseRange(first(res.Header["Range"])); {
	case f.from == 0 && (res.Header["Range"] == nil || r.live):
		return 0, nil // what a neighbour's failure cost is lost, but live is what we want next
	case err != nil:
	case r.clock && (r.start-f.seek).Abs() <= originSlack:
		return r.start, nil
	case byQuery && !r.clock && r.hasEnd:
		return f.seek.Truncate(time.Second), nil
	}
	return 0, errNoPosition
}

func first(values base.HeaderValue) string {
	if len(values) == 0 {
		return ""
	}
	return values[0]
}

// after returns the chunk that follows c, or nil if it has gone or not yet come.
func (f *feed) after(c *chunk) *chunk {
	i, found := slices.BinarySearchFunc(f.chunks, c.serial+1, bySerial)
	if !found {
		return nil
	}
	return f.chunks[i]
}

func bySerial(c *chunk, serial int) int { return cmp.Compare(c.serial, serial) }

func byPosition(c *chunk, at time.Duration) int { return cmp.Compare(c.at, at) }

// find returns the key frame from which to play a position, or nil.
func (f *feed) find(position time.Duration) *chunk {
	i, exact := slices.BinarySearchFunc(f.chunks, position, byPosition)
	if !exact {
		i--
	}
	outage := false
	if i >= 0 && position <= f.chunks[i].until() {
		for j := i; j >= 0 && f.chunks[i].serial-f.chunks[j].serial == i-j; j-- {
			if f.chunks[j].key {
				return f.chunks[j]
			}
		}
	} else if i >= 0 {
		outage = f.after(f.chunks[i]) != nil
	}
	if c := f.keyFrom(i + 1); c != nil && (outage || c.at-position <= nearby) {
		return c
	}
	return nil
}

func (f *feed) keyFrom(i int) *chunk {
	for _, c := range f.chunks[i:] {
		if c.key {
			return c
		}
	}
	return nil
}

// newest returns the latest key frame, or nil.
func (f *feed) newest() *chunk {
	for _, c := range slices.Backward(f.chunks) {
		if c.key {
			return c
		}
		if c.serial != f.chunks[len(f.chunks)-1].serial && f.after(c) == nil {
			break
		}
	}
	return nil
}
