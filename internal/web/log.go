package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/rs/zerolog"
)

type warnings struct {
	origin     zerolog.Logger    // logs once a minute at most
	mismatches map[mismatch]bool // that have been logged; under the proxy's lock
}

type mismatch struct{ node, origin string }

func newWarnings(to zerolog.Logger) warnings {
	seldom := func() zerolog.Logger { return to.Sample(&zerolog.BurstSampler{Burst: 1, Period: time.Minute}) }
	return warnings{seldom(), map[mismatch]bool{}}
}

// warnOfStatus leaves out 501 and 505, which a viewer's odd request brings about.
func (p *Proxy) warnOfStatus(q *request, status int) {
	if status >= http.StatusInternalServerError && status != http.StatusNotImplemented && status != http.StatusHTTPVersionNotSupported {
		p.warn(q, fmt.Errorf("status %d", status), "the origin answered with an error")
	}
}

// warn counts and logs an origin's failure.
func (p *Proxy) warn(q *request, err error, message string) {
	if q.site.dialled.IsValid() || errors.Is(err, context.Canceled) {
		return
	}
	p.countOriginFailure()
	event, text := p.warnings.origin.Warn(), err.Error()
	switch {
	case q.conn.Conn == nil: // a neighbour asked
	case p.cfg.LogViewers:
		event = event.Str("viewer", q.conn.RemoteAddr().String())
	default:
		text = strings.ReplaceAll(text, q.conn.RemoteAddr().String(), "viewer") // as when an upload fails
	}
	event.Str("error", text).Str("origin", q.site.URL.Host).Msg(message)
}

func (p *Proxy) warnOfMismatch(q *request, node string) {
	m, logged := mismatch{node, q.site.URL.Host}, p.warnings.mismatches
	p.mu.Lock()
	first := !logged[m] && len(logged) < maxMismatches
	if first {
		logged[m] = true
	}
	p.mu.Unlock()
	if !first {
		return
	}
	p.cfg.Log.Warn().Str("node", m.node).Str("origin", m.origin).
		Msg("a neighbour lacks this HTTP origin or spells it differently, so both fetch its video: give each node the same URL, prefix and ignored parameters")
}
