package web

import (
	"net/http"
	"time"
)

// finding is a response that is held, a fetch to follow, or a reason to pass.
type finding struct {
	held   *response // retained
	fetch  *fetch    // joined
	reason string
}

func (p *Proxy) lookup(q *request) finding {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return finding{reason: tableFull}
	}
	now := p.cfg.Now()
	p.sweep(now)
	if q.listing = p.classify(q); q.ask != nil && !p.listAsAsked(q, now) {
		return finding{reason: notShareable}
	}
	switch q.kind {
	case unknown:
		return finding{reason: notVideo}
	case key:
		return finding{reason: isKey}
	case growing:
		return finding{reason: oddRange}
	}
	name, span := q.key, ""
	if !q.whole && q.kind != playlist {
		// Any range can be cut from the whole, and a closed one is an object of its own.
		if held := p.held(q, name); q.ranged || held == nil || !held.fresh(q, now) || !held.suits(q) {
			if span = q.span; span == "" {
				return finding{reason: oddRange}
			}
			name += "\x00" + span
		}
	}
	held := p.held(q, name)
	if q.variant == "" && held != nil && !held.suits(q) {
		q.varyBy(held)
	}
	if q.variant != "" {
		if name += q.variant; len(name) > 2*maxKeyBytes {
			return finding{reason: tooLarge}
		}
		held = p.held(q, name)
	}
	if held != nil && !held.suits(q) {
		held = nil
	}
	return p.findOrFetch(q, name, span, held, now)
}

// held returns the response under a name, fresh or not, unless its URL has come to mean something else.
func (p *Proxy) held(q *request, name string) *response {
	e := p.entries[name]
	if e != nil && (e.serial != q.serial || q.ask != nil) && !p.vouchedFor(e, q) {
		if q.ask != nil && e.voucher != nil && e.voucher.last.sent.After(q.ask.voucher.last.sent) {
			q.ask.behind = true // it must not cost others the newer copy
			return nil
		}
		p.drop(e)
		e = nil
	}
	if q.kind != segment {
		if r, ok := p.small.Get(name); ok && r.serial == q.serial {
			return r
		}
	} else if e != nil {
		return e.held
	}
	return nil
}

func (p *Proxy) findOrFetch(q *request, name, span string, held *response, now time.Time) finding {
	usable := held != nil && held.fresh(q, now)
	e := p.entries[name]
	switch {
	case q.ask != nil && !usable && (q.ask.behind || e != nil && e.fetch != nil && e.fetch.keeper != ""):
		return finding{reason: notShareable} // two nodes must never wait for each other
	case !usable && q.Method == http.MethodHead:
		return finding{reason: otherMethod}
	case !usable && q.control.onlyIfCached:
		return finding{reason: notShareable}
	case usable && q.kind != segment:
		return finding{held: held}
	case e == nil && len(p.entries) >= maxEntries:
		return finding{reason: tableFull}
	case e == nil:
		e = p.newEntry(q, name)
		p.vouch(e, q, span, now)
	}
	p.noteRequest(q, e, now)
	switch {
	case usable:
		return finding{held: held.retain()}
	case e.fetch == nil:
		e.fetch = p.startFetch(q, e, span, held, now)
		q.started = e.fetch
	case !e.fetch.open(now):
		return finding{reason: notShareable}
	}
	e.fetch.wanted++
	return finding{fetch: e.fetch}
}
