package rtsp

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/headers"

	"slwcache/internal/media/mpegts"
	"slwcache/internal/tv/catchup"
	"slwcache/internal/tv/tuner"
)

// handler takes gortsplib's calls.
type handler struct{ *Proxy }

// client is what we know of one connection.
type client struct {
	conn    *conn
	address netip.Addr
	channel *channel // the one that the origin let it watch
	user    identity // and as whom

	// Of the request in hand.
	asked   asked
	offer   offer
	refusal *denial
	// amend, if set, edits its answer, after gortsplib has.
	amend func(*base.Response)
}

func clientOf(c *gortsplib.ServerConn) *client {
	known, ok := c.UserData().(*client)
	if !ok {
		local, _ := c.NetConn().LocalAddr().(ownAddress) // every connection is our listener's
		known = &client{conn: local.conn, address: addressOf(c.NetConn())}
		c.SetUserData(known)
	}
	return known
}

func answer(status base.StatusCode) *base.Response {
	return &base.Response{StatusCode: status, Header: base.Header{}}
}

func first(values base.HeaderValue) string {
	if len(values) == 0 {
		return ""
	}
	return values[0]
}

// admission is what a viewer may watch: a channel of the origin or of the tuner.
type admission struct {
	channel *channel
	tuned   *tuner.Channel
	shift   catchup.Shift
	stream  *gortsplib.ServerStream
}

// admit returns the channel of a request, or else the answer that refuses it.
func (h handler) admit(c *client, req *base.Request, path, query string, again bool) (to admission, refusal *base.Response) {
	if !h.cfg.Gate.Admits(c.address) {
		return to, c.refuse(base.StatusForbidden, errNotAllowed)
	}
	shift, rest, err := catchup.Parse(query, h.cfg.Zone)
	switch {
	case err != nil:
		return to, c.refuse(base.StatusBadRequest, err)
	case climbs(path):
		return to, c.refuse(base.StatusBadRequest, errors.New("its path has .. in it"))
	}
	var desc *description.Session
	if to.shift, to.tuned = shift, h.tuned(path); to.tuned != nil {
		desc = tapeDescription(to.tuned)
	} else if to.channel, refusal = h.askOrigin(c, req, path, rest, again); refusal != nil {
		return to, refusal
	} else if desc = to.channel.description(); desc == nil {
		return to, c.refuse(base.StatusServiceUnavailable, errChannelClosed)
	}
	// A stream for each viewer: gortsplib 5.6 reads the other sessions of one without their locks, which can crash it.
	to.stream = &gortsplib.ServerStream{Server: h.server, Desc: desc}
	if err := to.stream.Initialize(); err != nil {
		return to, c.refuse(base.StatusBadGateway, err)
	}
	return to, nil
}

// description returns nil once the channel is closed.
func (ch *channel) description() *description.Session {
	ch.p.mu.Lock()
	defer ch.p.mu.Unlock()
	if ch.stream == nil {
		return nil
	}
	return ch.stream.Desc
}

func (h handler) askOrigin(c *client, req *base.Request, path, query string, again bool) (_ *channel, refusal *base.Response) {
	if h.cfg.Origin.Host == "" {
		return nil, c.refuse(base.StatusNotFound, errNoChannel)
	}
	if ch := c.channel; !again && ch != nil && ch.path == path && ch.query == query && !ch.closed() {
		return ch, nil
	}
	// Only Basic gives us what we need to answer the origin's own challenges.
	user := identity{agent: first(req.Header["User-Agent"])}
	if given := (headers.Authorization{}); given.Unmarshal(req.Header["Authorization"]) == nil && given.Method == headers.AuthMethodBasic {
		user.login = url.UserPassword(given.Username, given.BasicPass)
	}
	ch, err := h.approve(path, query, user)
	if c.channel, c.user = ch, user; err == nil {
		return ch, nil
	}
	status := statusOf(err)
	if status < base.StatusBadRequest {
		status = base.StatusBadGateway
	}
	refusal = c.refuse(status, fmt.Errorf("the origin did not describe the channel: %w", err))
	if status == base.StatusUnauthorized {
		refusal.Header["WWW-Authenticate"] = base.HeaderValue{`Basic realm="slwcache"`}
	}
	return nil, refusal
}

func (h handler) OnDescribe(ctx *gortsplib.ServerHandlerOnDescribeCtx) (*base.Response, *gortsplib.ServerStream, error) {
	to, refusal := h.admit(clientOf(ctx.Conn), ctx.Request, ctx.Path, ctx.Query, true)
	if refusal != nil {
		return refusal, nil, nil
	}
	// GStreamer loses the path and the query when it resolves a track's relative URL.
	clientOf(ctx.Conn).amend = func(res *base.Response) {
		res.Body = []byte(strings.ReplaceAll(string(res.Body), "a=control:trackID=", "a=control:"+first(res.Header["Content-Base"])+"trackID="))
	}
	return answer(base.StatusOK), to.stream, nil
}

func (h handler) OnSetup(ctx *gortsplib.ServerHandlerOnSetupCtx) (*base.Response, *gortsplib.ServerStream, error) {
	c := clientOf(ctx.Conn)
	if ctx.Conn.Transport().Tunnel == gortsplib.TunnelWebSocket {
		return c.refuse(base.StatusUnsupportedTransport, errors.New("it asks for WebSocket")), nil, nil // our packets would bypass its framing
	}
	v, known := ctx.Session.UserData().(*viewer)
	if !known {
		to, refusal := h.admit(c, ctx.Request, ctx.Path, ctx.Query, false)
		if refusal != nil {
			return refusal, nil, nil
		}
		var err error
		if v, err = h.newViewer(c, ctx.Session, to, ctx.Query); err != nil {
			return c.refuse(base.StatusServiceUnavailable, err), nil, nil
		}
		ctx.Session.SetUserData(v)
	}
	if c.offer.packing != anyInRTP && !v.tracks.MPEGTS {
		return c.refuse(base.StatusUnsupportedTransport, errNotTS), nil, nil
	}
	delete(ctx.Request.Header, "User-Agent") // or gortsplib has GStreamer wait for a second
	c.amend = func(res *base.Response) {
		var transport headers.Transport
		if res.StatusCode == base.StatusOK && transport.Unmarshal(res.Header["Transport"]) == nil {
			v.addOutput(ctx.Conn, ctx.Request.URL, &transport, c.offer.packing == bareTS)
			res.Header["Transport"] = c.offer.confirm(transport)
		}
	}
	return answer(base.StatusOK), v.stream, nil
}

// addOutput notes where the track that has just been set up goes.
func (v *viewer) addOutput(c *gortsplib.ServerConn, u *base.URL, transport *headers.Transport, bare bool) {
	v.control.Lock()
	defer v.control.Unlock()
	for _, m := range v.session.Medias() {
		track := slices.Index(v.stream.Desc.Medias, m)
		if v.outputs[track] != nil {
			continue
		}
		o := newOutput(u.CloneWithoutCredentials().String())
		if o.bare = bare; v.ch != nil && v.tracks.MPEGTS && track == v.tracks.Lead {
			o.splicer = new(mpegts.Splicer)
		}
		if ports := transport.ClientPorts; transport.InterleavedIDs != nil {
			v.tcp, o.channel = c.NetConn(), byte(transport.InterleavedIDs[0])
		} else if from := addressOf(c.NetConn()); ports != nil {
			o.rtp, o.rtcp = netip.AddrPortFrom(from, uint16(ports[0])), netip.AddrPortFrom(from, uint16(ports[1]))
			v.takeOver(o.rtp)
		}
		v.outputs[track], transport.SSRC = o, &o.ssrc
	}
}

func (h handler) OnPlay(ctx *gortsplib.ServerHandlerOnPlayCtx) (*base.Response, error) {
	c := clientOf(ctx.Conn)
	v, ok := ctx.Session.UserData().(*viewer)
	if !ok {
		return c.refuse(base.StatusMethodNotValidInThisState, errors.New("it has set up no track")), nil
	}
	if !h.cfg.Gate.Admits(c.address) { // since a reload
		return c.refuse(base.StatusForbidden, errNotAllowed), nil
	}
	res, begin, refusal := v.play(ctx.Request, ctx.Conn)
	if refusal != nil {
		return c.refuse(refusal.status, refusal.cause), nil
	}
	c.conn.viewer.Store(v)
	info := res.Header["RTP-Info"]
	c.amend = func(res *base.Response) {
		res.Header["RTP-Info"] = info
		if info == nil {
			delete(res.Header, "RTP-Info")
		}
		if own, ok := ctx.Conn.NetConn().(*conn); ok {
			own.afterAnswer.Store(&begin)
		} else { // a tunnel
			c.conn.played.Store(true)
			time.AfterFunc(sendInterval, begin)
		}
	}
	return res, nil
}

func (h handler) OnPause(ctx *gortsplib.ServerHandlerOnPauseCtx) (*base.Response, error) {
	v, ok := ctx.Session.UserData().(*viewer)
	if !ok {
		return answer(base.StatusOK), nil
	}
	v.control.Lock()
	defer v.control.Unlock()
	v.halt()
	c := clientOf(ctx.Conn)
	c.conn.viewer.Store(v)
	if v.tcp == nil {
		return answer(base.StatusOK), nil
	}
	// Paused players go on sending RTCP, at which gortsplib would hang up if it knew of the pause.
	c.amend = func(res *base.Response) { res.StatusCode = base.StatusOK }
	return answer(base.StatusContinue), nil
}

func (h handler) OnResponse(conn *gortsplib.ServerConn, res *base.Response) {
	c := clientOf(conn)
	if c.amend != nil {
		c.amend(res)
		c.amend = nil
	}
	h.noteAnswer(c, res.StatusCode)
	c.conn.noteAnswered() // in a tunnel, it is written on another connection
}

func (h handler) OnSessionClose(ctx *gortsplib.ServerHandlerOnSessionCloseCtx) {
	if v, ok := ctx.Session.UserData().(*viewer); ok {
		v.close()
	}
}

// OnDecodeError keeps gortsplib from logging what viewers send.
func (handler) OnDecodeError(*gortsplib.ServerHandlerOnDecodeErrorCtx) {}
