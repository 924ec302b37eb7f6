package web

import (
	"container/list"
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
