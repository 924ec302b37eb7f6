package rtsplab

import (
	"cmp"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/bluenviron/gortsplib/v5/pkg/headers"
	"github.com/bluenviron/gortsplib/v5/pkg/liberrors"
	"github.com/pion/rtp"
)

// tvHandler takes gortsplib's calls.
type tvHandler struct{ *TVOrigin }

func answer(status base.StatusCode) *base.Response { return &base.Response{StatusCode: status} }

func userOf(req *base.Request) string {
	var given headers.Authorization
	_ = given.Unmarshal(req.Header["Authorization"]) // there may be none
	return given.Username
}

func (h tvHandler) OnConnOpen(ctx *gortsplib.ServerHandlerOnConnOpenCtx) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.conns[ctx.Conn] = struct{}{}
	if h.down.Load() {
		ctx.Conn.Close()
	}
}

func (h tvHandler) OnConnClose(ctx *gortsplib.ServerHandlerOnConnCloseCtx) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.conns, ctx.Conn)
}

func (h tvHandler) find(c *gortsplib.ServerConn, req *base.Request, name string) (*base.Response, *gortsplib.ServerStream, error) {
	if user := userOf(req); h.cfg.Auth != nil && !c.VerifyCredentials(req, cmp.Or(user, "nobody"), user+"-secret") {
		return answer(base.StatusUnauthorized), nil, liberrors.ErrServerAuth{}
	}
	if f := h.feed(name); f != nil {
		return answer(base.StatusOK), f.stream, nil
	}
	return answer(base.StatusNotFound), nil, nil
}

func (h tvHandler) OnDescribe(ctx *gortsplib.ServerHandlerOnDescribeCtx) (*base.Response, *gortsplib.ServerStream, error) {
	return h.find(ctx.Conn, ctx.Request, ctx.Path)
}

func (h tvHandler) OnSetup(ctx *gortsplib.ServerHandlerOnSetupCtx) (*base.Response, *gortsplib.ServerStream, error) {
	switch {
	case ctx.Session.State() == gortsplib.ServerSessionStatePreRecord:
		return answer(base.StatusOK), nil, nil
	case h.cfg.UDP != nil && ctx.Transport.Protocol != gortsplib.ProtocolUDP:
		return answer(base.StatusUnsupportedTransport), nil, nil
	}
	return h.find(ctx.Conn, ctx.Request, ctx.Path)
}

func (h tvHandler) OnPlay(ctx *gortsplib.ServerHandlerOnPlayCtx) (*base.Response, error) {
	if ctx.Session.UserData() == nil {
		f := h.feed(ctx.Session.Path())
		ctx.Session.SetUserData(f)
		f.playing.Add(1)
		h.mu.Lock()
		defer h.mu.Unlock()
		h.plays = append(h.plays, Play{userOf(ctx.Request), ctx.Query})
	}
	res := answer(base.StatusOK)
	if h.cfg.Archive && ctx.Query != "" {
		res.Header = base.Header{"Range": {"npt=0-1800"}}
	}
	return res, nil
}

func (h tvHandler) OnAnnounce(*gortsplib.ServerHandlerOnAnnounceCtx) (*base.Response, error) {
	return answer(base.StatusOK), nil
}

func (h tvHandler) OnRecord(ctx *gortsplib.ServerHandlerOnRecordCtx) (*base.Response, error) {
	write, err := h.Publish(ctx.Path, ctx.Session.AnnouncedDescription())
	if err != nil {
		return answer(base.StatusBadRequest), err
	}
	ctx.Session.OnPacketRTPAny(func(m *description.Media, _ format.Format, p *rtp.Packet) { write(m, p) })
	return answer(base.StatusOK), nil
}

func (tvHandler) OnSessionClose(ctx *gortsplib.ServerHandlerOnSessionCloseCtx) {
	if f, played := ctx.Session.UserData().(*tvFeed); played {
		f.playing.Add(-1)
	}
}

// OnStreamWriteError keeps the library from printing; viewers count the loss.
func (tvHandler) OnStreamWriteError(*gortsplib.ServerHandlerOnStreamWriteErrorCtx) {}
