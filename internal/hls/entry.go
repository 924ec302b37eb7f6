package hls

import (
	"container/list"
	"net/http"
	"time"

	"slwcache/pieces"
)

// entry is one object: a URL, or a range or variant of it. A manifest or an
// init segment has an entry only while it is fetched, and then lives in ristretto.
type entry struct {
	key    string
	serial uint64
	stream *stream // nil for a small object
	source *stream // whose playlist listed it
	id     pieces.ID
	asked  time.Time
	fetch  *fetch

	held   *response
	stored time.Time
	cost   int64
	piece  *piece // of a history, if that shares what is held

	voucher *voucher      // nil if it is of no use to neighbours
	copied  *list.Element // if it is held on demand, and another node keeps it
}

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
		q.variant = "\x00" + held.variantOf(q)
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
	case !e.fetch.open(now):
		return finding{reason: notShareable}
	}
	e.fetch.wanted++
	return finding{fetch: e.fetch}
}

func (p *Proxy) newEntry(q *request, name string) *entry {
	e := &entry{key: name, serial: q.serial, source: q.stream}
	if s := q.stream; q.kind == segment {
		// Numbers follow the order of first requests, since parts, ranges and
		// variants may share a sequence number.
		s.lastNumber++
		e.stream, e.id, s.entries[e] = s, pieces.ID{Channel: s.channel, Number: s.lastNumber}, struct{}{}
	}
	p.entries[name] = e
	return e
}

// noteRequest tells the policies, once for each request.
func (p *Proxy) noteRequest(q *request, e *entry, now time.Time) {
	e.asked = now
	s := e.stream
	if s == nil || q.counted {
		return
	}
	q.counted = true
	if e.copied != nil {
		p.copies.MoveToBack(e.copied)
	}
	s.noteViewer(q, now)
	if s.live {
		p.live.Request(p.clock(now), e.id)
	} else {
		p.noteViewing(s, q.sequence, now)
	}
}

// store offers a whole response to its policy.
func (p *Proxy) store(e *entry, r *response, now time.Time) {
	cost, s := r.cost(e.key), e.stream
	if s == nil {
		p.small.SetWithTTL(e.key, r, cost, r.life+mostManifestLife)
		p.small.Wait()
		p.keep(e.source, e, r)
		return
	}
	p.unhold(e)
	var admitted bool
	if s.live {
		if admitted = p.live.Admit(p.clock(now), e.id, cost); admitted {
			p.byID[e.id] = e
		}
	} else {
		admitted = p.admitOnDemand(e, cost)
	}
	if admitted {
		e.held, e.stored, e.cost = r.retain(), now, cost
	}
	p.keep(s, e, r)
	p.shelve(e, r, now)
	p.shareMemory()
}

// shareMemory leaves to video on demand what live windows do not need, and the rest to time shift.
func (p *Proxy) shareMemory() {
	p.onDemand.SetCapacity(p.capacity - p.live.Used())
	p.makeRoom(0)
}

// letGo frees a response that its policy has given up.
func (p *Proxy) letGo(e *entry) {
	delete(p.byID, e.id)
	if e.copied != nil {
		p.copies.Remove(e.copied)
		e.copied, p.copied = nil, p.copied-e.cost
	}
	e.held.release()
	p.charge(e.piece)
	e.held, e.piece = nil, nil
}

func (p *Proxy) unhold(e *entry) {
	switch s := e.stream; {
	case e.held == nil:
		return
	case s.live:
		p.live.Remove(e.id)
	default:
		p.onDemand.Remove(s.title.id, s.layer, e.cost)
	}
	p.letGo(e)
}

// drop forgets an entry. A fetch under way goes on for those who follow it, and is not stored.
func (p *Proxy) drop(e *entry) {
	p.unhold(e)
	delete(p.entries, e.key)
	delete(p.numbers, e.id)
	if e.stream != nil {
		delete(e.stream.entries, e)
	}
	e.fetch = nil
}

// invalidate forgets a URL that a request has changed (RFC 9111, section 4.4).
func (p *Proxy) invalidate(q *request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if q.kind != unknown && !p.closed {
		l := q.listing
		l.serial, l.voided = p.nextSerial(), true
		p.catalog.put(p.hash(q.key), l)
	}
}

// sweep drops live segments that are past their time, and forgets what nobody asks for.
func (p *Proxy) sweep(now time.Time) {
	if now.Before(p.nextSweep) || p.closed {
		return
	}
	p.nextSweep = now.Add(sweepStep)
	for _, s := range p.streams {
		for e := range s.entries {
			if s.live && e.held != nil && now.Sub(e.stored) > s.life {
				p.unhold(e)
			}
			// The policy knows a piece's age by its number, so that outlasts the bytes.
			if e.held == nil && e.fetch == nil && now.Sub(e.asked) > max(s.life, leastLiveLife) {
				p.drop(e)
			}
		}
		p.trimHistory(s, now)
		p.trimShelf(s, now)
		if now.Sub(s.lent) > viewerIdle {
			s.lent = time.Time{}
		}
		for viewer, seen := range s.viewers {
			if now.Sub(seen) > viewerIdle {
				delete(s.viewers, viewer)
			}
		}
		if s.live && s != p.unlisted && now.Sub(s.used) > streamIdle {
			p.closeStream(s)
		}
	}
	p.shareMemory()
}
