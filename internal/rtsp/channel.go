package rtsp

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/rtsp/record"
	"slwcache/internal/rtsp/upstream"
	"slwcache/internal/timeline"
)

// channel is one URL of the origin. Its key is the same on every node that has this origin, URL and media.
type channel struct {
	*timeline.Channel
	record.Tracks
	p           *Proxy
	path, query string
	signature   string

	// Guarded by the proxy's lock.
	stream    *gortsplib.ServerStream // describes it to viewers, and carries no packet; nil once it is closed
	feeds     []*feed
	live      *feed
	passing   []*feed // each for one viewer who bypasses the cache
	viewers   map[*viewer]struct{}
	purged    time.Duration
	used      time.Duration
	user      identity // the last that the origin accepted
	described *described
	latency   time.Duration // of the origin's last description
	approvals map[login]time.Duration
	refusals  []refusal
	retired   bool
	cost      int64
	counts    front.Counts
}

// login stands for a viewer's credentials.
type login [sha256.Size]byte

func loginOf(user identity) login { return sha256.Sum256([]byte(user.login.String())) }

// channelKey escapes the path, which may hold a question mark of its own.
func channelKey(path, query string) string { return url.PathEscape(path) + "?" + query }

// name is its path, since the query may hold a token.
func (ch *channel) name() string {
	if ch.query == "" {
		return ch.path
	}
	return fmt.Sprintf("%s?… (%d)", ch.path, ch.ID())
}

// approve checks a viewer with the origin, and returns its channel.
func (p *Proxy) approve(path, query string, user identity) (*channel, error) {
	ch, err := p.check(p.ctx, path, query, user)
	if err == nil {
		return ch, nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	ch, now := p.channels[channelKey(path, query)], p.now()
	if ch == nil {
		return nil, err
	}
	if status := statusOf(err); status == base.StatusUnauthorized || status == base.StatusForbidden {
		delete(ch.approvals, loginOf(user))
	}
	// While the origin is away, or has lost its source, those it knew may still watch what we hold.
	if at, known := ch.approvals[loginOf(user)]; !known || now-at > approvalLife || len(ch.feeds) == 0 && (ch.described == nil || !ch.described.Connected()) {
		return nil, err
	}
	ch.used = now
	return ch, nil
}

// check returns a channel that the origin has just described to a user.
func (p *Proxy) check(ctx context.Context, path, query string, user identity) (*channel, error) {
	began := p.now()
	up, err := p.describe(ctx, path, query, user)
	if err != nil {
		return nil, err
	}
	defer p.account.Trim()
	p.mu.Lock()
	defer p.mu.Unlock()
	ch := p.channels[channelKey(path, query)]
	if ch != nil && ch.signature != up.Signature() {
		ch.retire()
	}
	if ch == nil || ch.retired {
		ch, err = p.newChannel(path, query, up.Description)
		if err != nil {
			up.Close()
			return nil, err
		}
	}
	ch.used, ch.user, ch.latency = p.now(), user, p.now()-began
	ch.remember(loginOf(user))
	if ch.live != nil && ch.live.connected || p.ctx.Err() != nil {
		up.Close()
	} else {
		ch.keep(&described{up, user, ch.used})
	}
	return ch, nil
}

func (ch *channel) remember(who login) {
	ch.approvals[who] = ch.used
	if len(ch.approvals) > maxApprovals {
		delete(ch.approvals, slices.MinFunc(slices.Collect(maps.Keys(ch.approvals)), func(a, b login) int { return cmp.Compare(ch.approvals[a], ch.approvals[b]) }))
	}
	ch.setCost(int64(channelCost + 2*(len(ch.path)+len(ch.query)+len(ch.signature)) + approvalCost*len(ch.approvals)))
}

func (ch *channel) setCost(cost int64) {
	ch.p.account.Charge(cache.Tables, cost-ch.cost)
	ch.cost = cost
}

func (p *Proxy) newChannel(path, query string, from upstream.Description) (*channel, error) {
	ch := &channel{
		p: p, Tracks: record.TracksOf(from.Medias()), path: path, query: query, signature: from.Signature(),
		viewers: map[*viewer]struct{}{}, purged: p.purged, approvals: map[login]time.Duration{},
	}
	desc := &description.Session{Title: from.Title}
	for _, m := range from.Tracks {
		desc.Medias = append(desc.Medias, &description.Media{Type: m.Type, Formats: m.Formats})
		for _, f := range m.Formats {
			if h264, ok := f.(*format.H264); ok {
				h264.PacketizationMode = max(h264.PacketizationMode, 1) // gortsplib serves no less, and 1 includes 0
			}
		}
	}
	ch.stream = &gortsplib.ServerStream{Server: p.server, Desc: desc}
	if err := ch.stream.Initialize(); err != nil {
		return nil, err
	}
	p.limitIdleChannels()
	key := channelKey(path, query)
	ch.Channel = p.cfg.Timelines.NewChannel(p.account, path, timeshift.KeyOf(fmt.Sprintln(p.origin, key, ch.signature)))
	p.channels[key] = ch
	return ch, nil
}

func (p *Proxy) allChannels() []*channel {
	return slices.AppendSeq(slices.Clone(p.retired), maps.Values(p.channels))
}

// limitIdleChannels makes room for one more. An empty one goes first, unless its viewer may be about to set up.
func (p *Proxy) limitIdleChannels() {
	idle := slices.DeleteFunc(p.allChannels(), (*channel).watched)
	if len(idle) < maxIdleChannels {
		return
	}
	settled := p.now() - originTimeout
	if empty := slices.DeleteFunc(slices.Clone(idle), func(ch *channel) bool { return len(ch.feeds) > 0 || ch.used > settled }); len(empty) > 0 {
		idle = empty
	}
	ch := slices.MinFunc(idle, func(a, b *channel) int { return cmp.Compare(a.used, b.used) })
	if len(ch.feeds) > 0 {
		p.warn("channels", fmt.Sprintf("dropping the past of channels that nobody watches: there are over %d", maxIdleChannels), "")
	}
	ch.close()
}

func (ch *channel) watched() bool {
	return len(ch.viewers) > 0 || slices.ContainsFunc(ch.feeds, func(f *feed) bool { return f.cursors > 0 })
}

// retire keeps a channel for those who watch it, and for nobody else.
func (ch *channel) retire() {
	if !ch.retired {
		ch.retired = true
		ch.keep(nil)
		delete(ch.p.channels, channelKey(ch.path, ch.query))
		ch.p.retired = append(ch.p.retired, ch)
	}
}

// purge ends the shared feeds, and drops what they have brought.
func (ch *channel) purge() {
	for _, f := range ch.feeds {
		f.discard()
	}
	ch.feeds, ch.live, ch.purged = nil, nil, ch.p.now()
}

func (ch *channel) close() {
	p := ch.p
	ch.retire()
	ch.purge()
	for _, f := range ch.passing {
		f.discard()
	}
	ch.setCost(0)
	p.retired = slices.DeleteFunc(p.retired, func(other *channel) bool { return other == ch })
	p.totals.Add(ch.counts)
	ch.counts, ch.stream = front.Counts{}, nil
}

func (ch *channel) closed() bool {
	ch.p.mu.Lock()
	defer ch.p.mu.Unlock()
	return ch.stream == nil
}

// Purge drops what is held of the channel with a name in Stats, or with "" of
// all. Its viewers go on from new sessions.
func (p *Proxy) Purge(channel string) (found bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if channel == "" {
		p.purged, found = p.now(), true
	}
	for _, ch := range p.allChannels() {
		if channel == "" || ch.name() == channel {
			ch.purge()
			found = true
		}
	}
	return found
}
