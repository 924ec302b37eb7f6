package rtsp

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"

	"slwcache/internal/policy/timeshift"
	"slwcache/pieces"
)

// channel is one URL of the origin.
type channel struct {
	id          pieces.Channel
	key         timeshift.Key // the same on every node that has this origin, URL and media
	path, query string
	signature   string
	// stream describes the channel to viewers. No packet goes through it.
	stream     *gortsplib.ServerStream
	settingUp  sync.Mutex // held from OnSetup until its answer
	clocks     []int64    // each track's rate
	lead       int        // the track whose key frames divide the others
	leadFormat format.Format
	tricks     bool // whether that track can be played at another speed

	feeds     []*feed
	live      *feed
	passing   []*feed // each for one viewer who bypasses the cache
	viewers   map[*viewer]struct{}
	purged    time.Duration
	used      time.Duration
	user      *url.Userinfo // the last that the origin accepted
	approvals map[[sha256.Size]byte]time.Duration
	refusals  []refusal
	retired   bool
	counts    Counts
}

var errTooManyChannels = errors.New("too many channels")

// channelKey escapes the path, which may hold a question mark of its own.
func channelKey(path, query string) string { return url.PathEscape(path) + "?" + query }

// name is its path, since the query may hold a token.
func (ch *channel) name() string {
	if ch.query == "" {
		return ch.path
	}
	return fmt.Sprintf("%s?… (%d)", ch.path, ch.id)
}

// approve checks a viewer with the origin, and returns its channel.
func (p *Proxy) approve(path, query string, user *url.Userinfo) (*channel, error) {
	up, err := p.describe(p.ctx, path, query, user, gortsplib.ProtocolTCP)
	if err == nil {
		up.close()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	now, key, who := p.now(), channelKey(path, query), sha256.Sum256([]byte(user.String()))
	ch := p.channels[key]
	if status := statusOf(err); err != nil {
		if ch == nil {
			return nil, err
		}
		if status == base.StatusUnauthorized || status == base.StatusForbidden {
			delete(ch.approvals, who)
		}
		// While the origin is away, or has lost its source, those it knew may still watch what we hold.
		if at, known := ch.approvals[who]; !known || now-at > approvalLife || len(ch.feeds) == 0 {
			return nil, err
		}
		ch.used = now
		return ch, nil
	}
	if ch != nil && ch.signature != signature(up.desc) {
		p.retire(ch)
		ch = nil
	}
	if ch == nil {
		if ch, err = p.newChannel(path, query, up.desc); err != nil {
			return nil, err
		}
		p.channels[key] = ch
	}
	if len(ch.approvals) >= maxApprovals {
		clear(ch.approvals)
	}
	ch.used, ch.user, ch.approvals[who] = now, user, now
	return ch, nil
}

func (p *Proxy) newChannel(path, query string, from *description.Session) (*channel, error) {
	if len(p.channels)+len(p.retired) >= maxChannels && !p.closeIdleChannel() {
		return nil, errTooManyChannels
	}
	p.lastChannel++
	ch := &channel{id: p.lastChannel, path: path, query: query, signature: signature(from), approvals: map[[sha256.Size]byte]time.Duration{}}
	ch.viewers, ch.purged = map[*viewer]struct{}{}, p.purged
	ch.key = timeshift.KeyOf(fmt.Sprintln(p.origin, channelKey(path, query), ch.signature))
	desc, best := &description.Session{Title: from.Title}, -1
	for i, m := range from.Medias {
		desc.Medias = append(desc.Medias, &description.Media{Type: m.Type, ID: m.ID, Formats: m.Formats})
		for _, f := range m.Formats {
			if h264, ok := f.(*format.H264); ok {
				h264.PacketizationMode = max(h264.PacketizationMode, 1) // gortsplib serves no less, and 1 includes 0
			}
		}
		ch.clocks = append(ch.clocks, int64(max(m.Formats[0].ClockRate(), 1)))
		if rank := leadRank(m); rank > best {
			ch.lead, ch.leadFormat, ch.tricks, best = i, m.Formats[0], rank == pictureRank, rank
		}
	}
	ch.stream = &gortsplib.ServerStream{Server: p.server, Desc: desc}
	return ch, ch.stream.Initialize()
}

// retire keeps a channel for those who watch it, and for nobody else.
func (p *Proxy) retire(ch *channel) {
	if !ch.retired {
		ch.retired = true
		delete(p.channels, channelKey(ch.path, ch.query))
		p.retired = append(p.retired, ch)
	}
}

func (p *Proxy) allChannels() []*channel {
	all := slices.Clone(p.retired)
	for _, ch := range p.channels {
		all = append(all, ch)
	}
	return all
}

func (p *Proxy) closeIdleChannel() bool {
	var idlest *channel
	for _, ch := range p.allChannels() {
		if len(ch.viewers) == 0 && len(ch.feeds) == 0 && (idlest == nil || ch.used < idlest.used) {
			idlest = ch
		}
	}
	if idlest != nil {
		p.closeChannel(idlest)
	}
	return idlest != nil
}

func (p *Proxy) closeChannel(ch *channel) {
	p.retire(ch)
	p.retired = slices.DeleteFunc(p.retired, func(other *channel) bool { return other == ch })
	p.totals.add(ch.counts)
	ch.counts, ch.stream = Counts{}, nil
}

// programme returns what a channel shows at a position.
func (p *Proxy) programme(ch *channel, position time.Duration) timeshift.Programme {
	start, end := p.cfg.Programme(ch.path, timeOf(position))
	return timeshift.Programme{Channel: ch.id, Key: ch.key, Start: positionOf(start), End: positionOf(end)}
}
