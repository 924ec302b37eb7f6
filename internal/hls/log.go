package hls

import (
	"io"
	"log"
	"strings"
	"time"

	"github.com/rs/zerolog"
)

// warnings each log once a minute at most.
type warnings struct{ origin, crowd, mismatch zerolog.Logger }

func newWarnings(to zerolog.Logger) warnings {
	seldom := func() zerolog.Logger { return to.Sample(&zerolog.BurstSampler{Burst: 1, Period: time.Minute}) }
	return warnings{seldom(), seldom(), seldom()}
}

// errorLog is for net/http, whose lines name viewers.
func (p *Proxy) errorLog() *log.Logger {
	if p.cfg.LogViewers {
		return log.New(debugWriter{p.cfg.Log}, "", 0)
	}
	return silent
}

var silent = log.New(io.Discard, "", 0)

type debugWriter struct{ log zerolog.Logger }

func (w debugWriter) Write(line []byte) (int, error) {
	w.log.Debug().Str("error", strings.TrimSpace(string(line))).Msg("a connection failed")
	return len(line), nil
}

// warn logs an origin's failure.
func (p *Proxy) warn(q *request, err error) {
	if q.site.dialled.IsValid() {
		return
	}
	event, text, viewer := p.warnings.origin.Warn(), err.Error(), q.conn.RemoteAddr().String()
	if p.cfg.LogViewers {
		event = event.Str("viewer", viewer)
	} else {
		text = strings.ReplaceAll(text, viewer, "viewer") // as when an upload fails
	}
	event.Str("error", text).Str("origin", q.site.URL.Host).Msg("no answer from the origin")
}

func (p *Proxy) warnOfMismatch(q *request, node string) {
	p.warnings.mismatch.Warn().Str("node", node).Str("origin", q.site.URL.Host).
		Msg("a neighbour lacks this HTTP origin or spells it differently, so both fetch its video: give each node the same URL, prefix and ignored parameters")
}
