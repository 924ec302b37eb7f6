package endless

import (
	"context"
	"errors"
	"io"
	"time"

	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/origin"
)

const (
	// maxKick is how long after a second request the end of the first is put down to that.
	maxKick = 5 * time.Second
	// maxLogins are tried when a stream needs another.
	maxLogins = 8
)

var errNoStream = errors.New("the origin no longer sends the stream")

// splice is a connection that a stream can go on with.
type splice struct {
	source *source
	viewer *viewer // whose request it answers
	offset int64   // of its first byte on the tape, or nowhere
}

// dial repeats a viewer's request.
func (h *Hub) dial(ctx context.Context, q *origin.Request) (*source, error) {
	resp, err := h.cfg.Client.Do(ctx, q, q.Shared(httpcache.Span{}))
	if err != nil {
		return nil, err
	}
	if !Unbounded(resp) {
		_ = resp.Body.Close()
		return nil, errNoStream
	}
	return h.newSource(resp), nil
}

// redial returns a connection under a viewer's login, or nil. It also reports whether the origin has refused that.
func (s *stream) redial(v *viewer) (_ *splice, refused bool) {
	src, err := s.hub.dial(s.ctx, &v.request)
	if err != nil {
		return nil, true
	}
	defer src.follow(s.ctx)()
	src.count, src.title = s.count, s.title
	verdict, offset := s.judge(s.ctx, src, v.login)
	if verdict != sameBroadcast {
		src.close()
		return nil, false
	}
	return &splice{src, v, offset}, false
}

// others returns a viewer for each login but one, and first those who want titles. It needs the hub's lock.
func (s *stream) others(but string) (viewers []*viewer) {
	seen := map[string]bool{but: true}
	for _, titles := range []bool{true, false} {
		for v := range s.viewers {
			if !seen[v.login] && wantsTitles(&v.request) == titles && len(viewers) < maxLogins {
				seen[v.login], viewers = true, append(viewers, v)
			}
		}
	}
	return viewers
}

// wanted returns the viewers whose request would serve better than the source's: its own viewer has left and
// may need the login for another channel, or it brings no titles. It needs the hub's lock.
func (s *stream) wanted() []*viewer {
	if s.orphaned || s.seeking || s.next != nil || s.ctx.Err() != nil {
		return nil
	}
	if !s.accepts(s.login) {
		return s.others(s.login)
	}
	for v := range s.viewers {
		if s.radio && !s.titled && wantsTitles(&v.request) {
			return []*viewer{v}
		}
	}
	return nil
}

// reconsider looks for a better connection while the old one goes on. It needs the hub's lock.
func (s *stream) reconsider() {
	h := s.hub
	candidates := s.wanted()
	if candidates == nil {
		return
	}
	s.seeking, s.titled = true, s.titled || s.accepts(s.login) // titles are tried for once
	h.running.Go(func() {
		var next *splice
		for _, v := range candidates {
			if next, _ = s.redial(v); next != nil {
				break
			}
		}
		h.mu.Lock()
		defer h.mu.Unlock()
		if s.next = next; next != nil {
			s.source.hangUp()
		}
		s.seeking = false
		s.nudge()
	})
}

// replace returns the connection to go on with once the source has ended, or nil if the stream ends with it.
func (p *pump) replace(why error) *splice {
	h := p.hub
	h.mu.Lock()
	p.orphaned = true
	kicked := !p.doubted.IsZero() && h.cfg.Now().Sub(p.doubted) < maxKick && p.paced
	p.doubted = time.Time{}
	h.mu.Unlock()
	p.recorder.Flush() // which wakes those who compare
	next := p.settle(kicked)
	if next == nil && p.ctx.Err() == nil {
		next = p.reconnect(why, kicked)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if next != nil {
		p.source, p.login, p.titled, p.orphaned = next.source, next.viewer.login, p.titled || wantsTitles(&next.viewer.request), false
		p.reconsider()
	}
	return next
}

// settle returns what reconsider has found, if it is looking. It may also wait for the requests that are being compared.
func (p *pump) settle(forDoubts bool) *splice {
	limit := time.NewTimer(maxKick)
	defer limit.Stop()
	for {
		p.hub.mu.Lock()
		next, settled := p.next, !p.seeking && (!forDoubts || p.doubts == 0)
		if settled {
			p.next = nil
		}
		p.hub.mu.Unlock()
		if settled {
			return next
		}
		select {
		case <-p.wake:
		case <-limit.C:
			forDoubts = false
		}
	}
}

// reconnect tries the logins of the other viewers, since it may be only the source's that has ended.
// Its own viewers end as they would have, unless our second request or a false length was the cause.
func (p *pump) reconnect(why error, kicked bool) *splice {
	h := p.hub
	h.mu.Lock()
	state, _ := p.tape.State()
	candidates, over := p.others(p.login), map[string]bool{p.login: true}
	if p.live() && (kicked || why == io.EOF && p.response.Header["Content-Length"] != nil) { //nolint:errorlint // a wrapped EOF is a cut connection
		candidates, over = p.others(""), map[string]bool{}
	}
	if !state.Format.Joinable() || !p.proven && !p.paced {
		candidates = nil
	}
	h.mu.Unlock()
	for _, v := range candidates {
		next, refused := p.redial(v)
		if over[v.login] = refused; next == nil {
			continue
		}
		h.mu.Lock()
		defer h.mu.Unlock()
		for v := range p.viewers {
			if over[v.login] {
				v.end(why)
			}
		}
		return next
	}
	if why != io.EOF { //nolint:errorlint // likewise
		h.cfg.Client.Failed(&p.first, why, "the origin broke off a stream")
	}
	return nil
}
