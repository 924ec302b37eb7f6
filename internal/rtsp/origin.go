package rtsp

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"slwcache/internal/front/conns"
	"slwcache/internal/redact"
	"slwcache/internal/rtsp/upstream"
	"slwcache/internal/timeline"
	"slwcache/internal/tv/catchup"
	"slwcache/internal/units"
)

// identity is a viewer as the origin would see it. Some origins admit only their own players.
type identity struct {
	login *url.Userinfo // nil for none
	agent string
}

func (who identity) is(other identity) bool {
	return who.agent == other.agent && who.login.String() == other.login.String()
}

// described is a connection on which the origin has described a channel. It is kept for the feed that
// is likely to follow: to some origins a hang-up means that the stream is to be taken down.
type described struct {
	*upstream.Session
	user identity
	at   time.Duration
}

// climbs reports whether a path could lead out of the origin's URL.
func climbs(path string) bool { return slices.Contains(strings.Split(path, "/"), "..") }

// describe asks the origin about a channel, as a viewer would.
func (p *Proxy) describe(ctx context.Context, path, query string, user identity) (*upstream.Session, error) {
	if err := conns.CheckDial(); err != nil {
		p.warn("open_files", "not asking the RTSP origin: "+err.Error(), "")
		return nil, err
	}
	cfg := upstream.Config{Network: p.cfg.Network, Flaw: func(text string) {
		p.warn("origin_flaw", fmt.Sprintf("playing %s, but %s", shown(path), units.Printable(redact.URLs(text))), "")
	}}
	if user.agent != "" {
		cfg.Header = http.Header{"User-Agent": {user.agent}}
	}
	origin, below := p.cfg.Origin, path
	if path == "/" && origin.Path != "" {
		below = ""
	}
	u := &url.URL{Scheme: origin.Scheme, Host: origin.Host, User: user.login, Path: strings.TrimSuffix(origin.Path, "/") + below, RawQuery: query}
	up, err := upstream.Describe(ctx, u, cfg)
	if err != nil {
		p.countOriginFailure(ctx, err)
	}
	return up, err
}

// keep holds on to a connection in place of the last, or with nil to none. It needs the proxy's lock.
func (ch *channel) keep(up *described) {
	if ch.described != nil {
		ch.described.Close() // at once, as it has set nothing up
	}
	ch.described = up
}

// connect takes the connection that is kept, if it will do.
func (f *feed) connect(ctx context.Context, query string) (*upstream.Session, error) {
	p, ch := f.p, f.ch
	p.mu.Lock()
	user, kept := ch.user, ch.described
	if f.private {
		user = f.user
	}
	fits := kept != nil && kept.user.is(user) && query == ch.query
	if fits {
		ch.described = nil
	}
	p.mu.Unlock()
	if fits {
		return kept.Session, nil
	}
	return p.describe(ctx, ch.path, query, user)
}

// patience is how long the origin may take to describe the channel before it is taken to be away. It needs the proxy's lock.
func (ch *channel) patience() time.Duration { return minProbe + 2*ch.latency }

// originAnswers reports whether this node can reach the origin, whatever that then says.
func (ch *channel) originAnswers(ctx context.Context) bool {
	ch.p.mu.Lock()
	user, patience := ch.user, ch.patience()
	ch.p.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	up, err := ch.p.describe(ctx, ch.path, ch.query, user)
	if err == nil {
		up.Close()
	}
	return err == nil || statusOf(err) != 0
}

// statusOf returns the status with which the origin refused, or 0.
func statusOf(err error) base.StatusCode { return upstream.Status(err) }

// session records from one connection to the origin, until that fails.
func (f *feed) session(ctx context.Context) error {
	before := f.rec.Count()
	err := f.play(ctx, false)
	refused := f.seek != 0 && f.rec.Count() == before && (errors.Is(err, errNoPosition) || statusOf(err) != 0)
	if f.from == 0 {
		f.seek = 0
	}
	if refused && (f.from == 0 || f.playseek != "") {
		err = f.play(ctx, f.from != 0)
	}
	return err
}

func (f *feed) play(ctx context.Context, byQuery bool) error {
	p, query, wanted := f.p, f.ch.query, ""
	if byQuery {
		// With the feed's position for a start, as the viewer may have moved on.
		query = strings.TrimPrefix(query+"&"+catchup.Restate(f.playseek, timeline.TimeOf(f.seek), p.cfg.Zone), "&")
	} else if f.seek != 0 {
		wanted = playRange{clock: true, start: f.seek}.String()
	}
	up, err := f.connect(ctx, query)
	if err != nil {
		return err
	}
	defer f.rec.End()
	defer up.Close()
	if up.Signature() != f.ch.signature {
		return upstream.ErrOtherMedia
	}
	f.rec.Reset(false)
	header, err := up.Play(ctx, wanted, func(pkt upstream.Packet) { f.rec.Receive(pkt.Track, pkt.Packet, p.now(), pkt.Sent) })
	if err != nil {
		return err
	}
	start, err := f.startOf(header, byQuery)
	if err != nil {
		return err
	}
	hops, _ := strconv.ParseUint(header.Get(hopsHeader), 10, 4)
	f.setConnected(true, int(hops)+1)
	defer f.setConnected(false, int(hops)+1)
	f.rec.Begin(start)
	return up.Wait(ctx)
}

// startOf returns where the origin begins, or 0 for now. An origin that does
// not understand a position plays live, so it must show that it did.
func (f *feed) startOf(header http.Header, byQuery bool) (time.Duration, error) {
	if f.seek == 0 {
		// A proxy's live stream is late by the age of its last key frame.
		r, err := parseRange(header.Get(startHeader))
		if late := f.p.now() - r.start; err != nil || !r.clock || late < 0 || late > originSlack {
			return 0, nil
		}
		return r.start, nil
	}
	switch r, err := parseRange(header.Get("Range")); {
	case f.from == 0 && (header["Range"] == nil || r.live):
		return 0, nil // what a peer's failure cost is lost, but live is what we want next
	case err != nil:
	case r.clock && (r.start-f.seek).Abs() <= originSlack:
		return r.start, nil
	case byQuery && !r.clock && r.hasEnd:
		return f.seek.Truncate(time.Second), nil
	}
	return 0, errNoPosition
}
