package rtsp

import (
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/headers"

	"slwcache/internal/redact"
	"slwcache/internal/tv/catchup"
	"slwcache/internal/units"
)

// handler takes gortsplib's calls.
type handler struct{ *Proxy }

// client is what we know of one connection.
type client struct {
	address netip.Addr
	channel *channel // the one that the origin let it watch
	user    identity // and as whom
	// amend, if set, edits the answer to the request in hand, after gortsplib has.
	amend func(*base.Response)
}

func clientOf(c *gortsplib.ServerConn) *client {
	known, ok := c.UserData().(*client)
	if !ok {
		known = &client{address: addressOf(c.NetConn())}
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

// admit returns the channel of a request, or else the answer that refuses it.
func (h handler) admit(c *client, req *base.Request, path, query string, again bool) (*channel, catchup.Shift, *base.Response) {
	if !h.cfg.Gate.Admits(c.address) {
		return nil, catchup.Shift{}, answer(base.StatusForbidden)
	}
	shift, rest, err := catchup.Parse(query, h.cfg.Zone)
	if err != nil || climbs(path) {
		if err != nil {
			h.about(h.notes.Warn(), c.address).Err(err).Str("channel", shown(path)).Msg("refused a malformed position")
		}
		return nil, shift, answer(base.StatusBadRequest)
	}
	if ch := c.channel; !again && ch != nil && ch.path == path && ch.query == rest && !ch.closed() {
		return ch, shift, nil
	}
	// Only Basic gives us what we need to answer the origin's own challenges.
	user := identity{agent: first(req.Header["User-Agent"])}
	if given := (headers.Authorization{}); given.Unmarshal(req.Header["Authorization"]) == nil && given.Method == headers.AuthMethodBasic {
		user.login = url.UserPassword(given.Username, given.BasicPass)
	}
	c.user = user
	c.channel, err = h.approve(path, rest, user)
	if err != nil && statusOf(err) != base.StatusUnauthorized {
		h.about(h.notes.Warn(), c.address).Str("error", units.Printable(redact.Error(err))).Str("channel", shown(path)).Msg("the origin did not describe the channel")
	}
	switch status := statusOf(err); {
	case err == nil:
		return c.channel, shift, nil
	case status == base.StatusUnauthorized:
		refusal := answer(status)
		refusal.Header["WWW-Authenticate"] = base.HeaderValue{`Basic realm="slwcache"`}
		return nil, shift, refusal
	case status >= base.StatusBadRequest:
		return nil, shift, answer(status)
	}
	return nil, shift, answer(base.StatusBadGateway)
}

func (h handler) OnDescribe(ctx *gortsplib.ServerHandlerOnDescribeCtx) (*base.Response, *gortsplib.ServerStream, error) {
	ch, _, refusal := h.admit(clientOf(ctx.Conn), ctx.Request, ctx.Path, ctx.Query, true)
	if refusal != nil {
		return refusal, nil, nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if ch.stream == nil {
		return answer(base.StatusServiceUnavailable), nil, nil
	}
	// GStreamer loses the path and the query when it resolves a track's relative URL.
	clientOf(ctx.Conn).amend = func(res *base.Response) {
		res.Body = []byte(strings.ReplaceAll(string(res.Body), "a=control:trackID=", "a=control:"+first(res.Header["Content-Base"])+"trackID="))
	}
	return answer(base.StatusOK), ch.stream, nil
}

func (h handler) OnSetup(ctx *gortsplib.ServerHandlerOnSetupCtx) (*base.Response, *gortsplib.ServerStream, error) {
	if ctx.Conn.Transport().Tunnel == gortsplib.TunnelWebSocket {
		return answer(base.StatusUnsupportedTransport), nil, nil // our packets would bypass its framing
	}
	c := clientOf(ctx.Conn)
	v, known := ctx.Session.UserData().(*viewer)
	if !known {
		ch, shift, refusal := h.admit(c, ctx.Request, ctx.Path, ctx.Query, false)
		if refusal != nil {
			return refusal, nil, nil
		}
		v = ch.newViewer(c, ctx.Session, shift, ctx.Query)
		if v == nil {
			return answer(base.StatusServiceUnavailable), nil, nil
		}
		ctx.Session.SetUserData(v)
	}
	// gortsplib 5.6 reads the other sessions of a stream without their locks, which
	// can crash it, so SETUPs take turns. It would hold GStreamer's turn for a second.
	delete(ctx.Request.Header, "User-Agent")
	v.ch.settingUp.Lock()
	c.amend = func(res *base.Response) {
		v.ch.settingUp.Unlock()
		var transport headers.Transport
		if res.StatusCode == base.StatusOK && transport.Unmarshal(res.Header["Transport"]) == nil {
			v.addOutput(ctx.Conn, ctx.Request.URL, &transport)
			res.Header["Transport"] = transport.Marshal()
		}
	}
	return answer(base.StatusOK), v.stream, nil
}

// addOutput notes where the track that has just been set up goes.
func (v *viewer) addOutput(c *gortsplib.ServerConn, u *base.URL, transport *headers.Transport) {
	v.control.Lock()
	defer v.control.Unlock()
	for _, m := range v.session.Medias() {
		track := slices.Index(v.stream.Desc.Medias, m)
		if v.outputs[track] != nil {
			continue
		}
		o := newOutput(u.CloneWithoutCredentials().String())
		if ports := transport.ClientPorts; transport.InterleavedIDs != nil {
			v.tcp, o.channel = c.NetConn(), byte(transport.InterleavedIDs[0])
		} else if from := addressOf(c.NetConn()); ports != nil {
			o.rtp, o.rtcp = netip.AddrPortFrom(from, uint16(ports[0])), netip.AddrPortFrom(from, uint16(ports[1]))
		}
		v.outputs[track], transport.SSRC = o, &o.ssrc
	}
}

func (h handler) OnPlay(ctx *gortsplib.ServerHandlerOnPlayCtx) (*base.Response, error) {
	v, ok := ctx.Session.UserData().(*viewer)
	if !ok {
		return answer(base.StatusMethodNotValidInThisState), nil
	}
	if !h.cfg.Gate.Admits(clientOf(ctx.Conn).address) { // since a reload
		return answer(base.StatusForbidden), nil
	}
	res, begin := v.play(ctx.Request, ctx.Conn)
	if res.StatusCode != base.StatusOK {
		return res, nil
	}
	info := res.Header["RTP-Info"]
	clientOf(ctx.Conn).amend = func(res *base.Response) {
		res.Header["RTP-Info"] = info
		if info == nil {
			delete(res.Header, "RTP-Info")
		}
		if own, ok := ctx.Conn.NetConn().(*conn); ok {
			own.afterAnswer.Store(&begin)
		} else { // a tunnel
			time.AfterFunc(sendInterval, begin)
		}
	}
	return res, nil
}

func (h handler) OnPause(ctx *gortsplib.ServerHandlerOnPauseCtx) (*base.Response, error) {
	if v, ok := ctx.Session.UserData().(*viewer); ok {
		v.control.Lock()
		defer v.control.Unlock()
		v.halt()
	}
	return answer(base.StatusOK), nil
}

func (h handler) OnResponse(conn *gortsplib.ServerConn, res *base.Response) {
	if c := clientOf(conn); c.amend != nil {
		c.amend(res)
		c.amend = nil
	}
}

func (h handler) OnSessionClose(ctx *gortsplib.ServerHandlerOnSessionCloseCtx) {
	if v, ok := ctx.Session.UserData().(*viewer); ok {
		v.close()
	}
}

// OnDecodeError keeps gortsplib from logging what viewers send.
func (handler) OnDecodeError(*gortsplib.ServerHandlerOnDecodeErrorCtx) {}
