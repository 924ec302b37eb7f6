package rtsp

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/bluenviron/gortsplib/v5/pkg/liberrors"
	"github.com/pion/rtp"

	"slwcache/internal/front/conns"
	"slwcache/internal/timeline"
	"slwcache/internal/tv/catchup"
)

// upstream is a connection to the origin that has described a channel.
type upstream struct {
	*gortsplib.Client
	desc   *description.Session
	stop   func() bool
	wanted string // the Range for PLAY; gortsplib's own has no fractions of a second
}

// climbs reports whether a path could lead out of the origin's URL.
func climbs(path string) bool { return slices.Contains(strings.Split(path, "/"), "..") }

// describe asks the origin about a channel, with a viewer's credentials or none.
func (p *Proxy) describe(ctx context.Context, path, query string, user *url.Userinfo, protocol gortsplib.Protocol) (*upstream, error) {
	if err := conns.CheckDial(); err != nil {
		p.warn("open_files", "not asking the RTSP origin: "+err.Error(), "")
		return nil, err
	}
	origin := p.cfg.Origin
	if path == "/" && origin.Path != "" {
		path = ""
	}
	u := &base.URL{Scheme: origin.Scheme, Host: origin.Host, User: user, Path: strings.TrimSuffix(origin.Path, "/") + path, RawQuery: query}
	c := &gortsplib.Client{
		Scheme: u.Scheme, Host: u.Host, Protocol: &protocol, UserAgent: "slwcache", ReadTimeout: originTimeout,
		DialContext:       p.cfg.Network.DialContext,
		ListenPacket:      p.cfg.Network.ListenPacket,
		OnPacketsLost:     func(uint64) {}, // the gaps in the numbers go on to the viewers
		OnDecodeError:     func(error) {},
		OnTransportSwitch: func(error) {},
	}
	up := &upstream{Client: c}
	c.OnRequest = func(req *base.Request) {
		if req.Method == base.Play && up.wanted != "" {
			req.Header["Range"] = base.HeaderValue{up.wanted}
		}
	}
	if err := c.Start(); err != nil {
		return nil, err
	}
	up.stop = context.AfterFunc(ctx, c.Close)
	var err error
	up.desc, _, err = c.Describe(u)
	if err != nil {
		p.countOriginFailure(ctx, err)
		up.close()
		return nil, err
	}
	var forward []*description.Media
	for _, m := range up.desc.Medias {
		if !m.IsBackChannel && len(forward) < maxTracks {
			forward = append(forward, m)
		}
	}
	up.desc.Medias = forward
	if len(forward) == 0 {
		up.close()
		return nil, errors.New("the origin describes no media")
	}
	return up, nil
}

func (u *upstream) close() {
	u.stop()
	u.Close()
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
	up, err := ch.p.describe(ctx, ch.path, ch.query, user, gortsplib.ProtocolTCP)
	if err == nil {
		up.close()
	}
	return err == nil || statusOf(err) != 0
}

// statusOf returns the status with which the origin refused, or 0.
func statusOf(err error) base.StatusCode {
	refusal, _ := errors.AsType[liberrors.ErrClientBadStatusCode](err)
	return refusal.Code
}

// signature is all that a viewer's decoders depend on.
func signature(desc *description.Session) string {
	var text strings.Builder
	for _, m := range desc.Medias {
		for _, f := range m.Formats {
			fmt.Fprintln(&text, m.Type, f.PayloadType(), f.RTPMap(), f.FMTP())
		}
	}
	return text.String()
}

// session records from one connection to the origin, until that fails.
func (f *feed) session(ctx context.Context) error {
	p, before := f.p, f.rec.Count()
	p.mu.Lock()
	user := f.ch.user
	p.mu.Unlock()
	if f.private {
		user = f.user
	}
	err := f.play(ctx, user, gortsplib.ProtocolTCP, false)
	protocol := gortsplib.ProtocolTCP
	if statusOf(err) == base.StatusUnsupportedTransport {
		protocol = gortsplib.ProtocolUDP
		err = f.play(ctx, user, protocol, false)
	}
	refused := f.seek != 0 && f.rec.Count() == before && (errors.Is(err, errNoPosition) || statusOf(err) != 0)
	if f.from == 0 {
		f.seek = 0
	}
	if refused && (f.from == 0 || f.playseek != "") {
		err = f.play(ctx, user, protocol, f.from != 0)
	}
	return err
}

func (f *feed) play(ctx context.Context, user *url.Userinfo, protocol gortsplib.Protocol, byQuery bool) error {
	p, query := f.p, f.ch.query
	if byQuery {
		// With the feed's position for a start, as the viewer may have moved on.
		query = strings.TrimPrefix(query+"&"+catchup.Restate(f.playseek, timeline.TimeOf(f.seek), p.cfg.Zone), "&")
	}
	up, err := p.describe(ctx, f.ch.path, query, user, protocol)
	if err != nil {
		return err
	}
	defer f.rec.End()
	defer up.close()
	if signature(up.desc) != f.ch.signature {
		return errOtherMedia
	}
	if err := up.SetupAll(up.desc.BaseURL, up.desc.Medias); err != nil {
		return err
	}
	f.rec.Reset(false)
	up.OnPacketRTPAny(func(m *description.Media, _ format.Format, pkt *rtp.Packet) {
		sent, _ := up.PacketNTP(m, pkt) // zero until the origin has sent a report
		f.rec.Receive(slices.Index(up.desc.Medias, m), pkt, p.now(), sent)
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
	f.rec.Begin(start)
	return up.Wait()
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
		return 0, nil // what a peer's failure cost is lost, but live is what we want next
	case err != nil:
	case r.clock && (r.start-f.seek).Abs() <= originSlack:
		return r.start, nil
	case byQuery && !r.clock && r.hasEnd:
		return f.seek.Truncate(time.Second), nil
	}
	return 0, errNoPosition
}
