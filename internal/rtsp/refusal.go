package rtsp

import (
	"cmp"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/liberrors"
	"github.com/rs/zerolog"

	"slwcache/internal/redact"
	"slwcache/internal/units"
)

const (
	refusalsLogged = 10  // in a minute, for each status
	maxCause       = 300 // bytes of one in the log
)

var (
	errNoSession     = errors.New("it names no session")
	errNotAllowed    = errors.New("its address is not allowed")
	errNoChannel     = errors.New("there is no such channel")
	errNotTS         = errors.New("it takes only MPEG-TS, and the channel is none")
	errChannelClosed = errors.New("the channel has just been closed")
)

// denial is a cause with the status that tells it.
type denial struct {
	status base.StatusCode
	cause  error
}

// asked is a request, as far as the log may show it.
type asked struct {
	method base.Method
	path   string
}

// refuse returns an answer, whose cause is logged when it is sent.
func (c *client) refuse(status base.StatusCode, cause error) *base.Response {
	c.refusal = &denial{status, cause}
	return answer(status)
}

// refusalLog keeps a flood of one kind from hiding the others.
type refusalLog struct {
	mu       sync.Mutex
	samplers map[base.StatusCode]*zerolog.BurstSampler // a status has three digits
}

func (l *refusalLog) sampler(status base.StatusCode) zerolog.Sampler {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.samplers == nil {
		l.samplers = map[base.StatusCode]*zerolog.BurstSampler{}
	}
	if l.samplers[status] == nil {
		l.samplers[status] = &zerolog.BurstSampler{Burst: refusalsLogged, Period: time.Minute}
	}
	return l.samplers[status]
}

// noteAnswer logs a refusal. Where gortsplib refuses, it tells the cause only by closing the connection.
func (h handler) noteAnswer(c *client, status base.StatusCode) {
	switch {
	case status < base.StatusBadRequest, status == base.StatusUnauthorized && c.user.login == nil: // which only asks for a login
		c.asked, c.refusal = asked{}, nil
	case c.refusal == nil && (status == base.StatusBadRequest || status == base.StatusSessionNotFound):
		c.refusal = &denial{status: status}
	default:
		h.logRefusal(c, *cmp.Or(c.refusal, &denial{status, errors.New(strings.ToLower(base.StatusMessages[status]))}))
	}
}

func (h handler) OnConnClose(ctx *gortsplib.ServerHandlerOnConnCloseCtx) {
	c := clientOf(ctx.Conn)
	switch status := base.StatusCode(c.conn.lastWord.Load()); {
	case c.refusal != nil:
		h.logRefusal(c, denial{c.refusal.status, ctx.Error})
	case status == 0, errors.As(ctx.Error, new(liberrors.ErrServerTerminated)):
	case status == base.StatusRequestTimeout:
		h.logRefusal(c, denial{status, errors.New("its request did not come in time")})
	default: // not in the parser's words, which may quote a login
		h.logRefusal(c, denial{status, errors.New("its request is malformed, cut short or too long")})
	}
}

func (h handler) logRefusal(c *client, d denial) {
	log, cause := h.cfg.Log.Sample(h.refusals.sampler(d.status)), redact.Error(d.cause)
	h.about(log.Warn(), c.address).Str("method", units.Printable(string(c.asked.method))).Str("channel", shown(c.asked.path)).
		Int("status", int(d.status)).Str("error", units.Printable(cause[:min(len(cause), maxCause)])).Msg("refused an RTSP viewer")
	c.asked, c.refusal = asked{}, nil
}
