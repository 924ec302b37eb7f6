package web

import (
	"cmp"
	"container/list"
	"strings"
	"time"

	"slwcache/internal/policy/timeshift"
	"slwcache/internal/web/server"
)

// archive is the memory that histories take beyond the live windows. It has
// only what those and video on demand leave.
type archive struct {
	used   int64
	order  list.List // of the segments that are held for histories alone, oldest first
	copies list.List // likewise, of those that a neighbour keeps. They go first.
	cues   int
}

// piece is the bytes of a cue or of its init segment.
type piece struct {
	number    uint64 // of the first cue that needs it
	init      bool
	extension string
	name      uint64 // the hash of an init segment's
	serial    uint64 // of the listing that it awaits
	tries     int    // to record it
	discarded bool

	held    *response
	cost    int64
	charged bool // to the archive, and not to a live window
	place   *list.Element

	// For a cluster.
	tag     shelfTag
	lender  string    // the neighbour that keeps it, if any
	shelved time.Time // zero unless neighbours can recall it
	spare   bool      // it is in no history
}

// keep gives a whole response to the pieces that await it.
func (p *Proxy) keep(s *stream, e *entry, r *response) {
	if s == nil || s.history == nil || s.history.serial != s.serial || variesByViewer(r.header) {
		return
	}
	name, _, _ := strings.Cut(e.key, "\x00\n") // less its variant
	for _, pc := range s.history.awaited[strings.TrimSuffix(name, "\x00")] {
		cost := r.cost(e.key)
		if pc.held != nil || pc.discarded || pc.serial != e.serial || pc.init && !p.makeRoom(cost) {
			continue
		}
		if e.voucher != nil {
			pc.tag, pc.lender = e.voucher.tag(r), r.lender
		}
		if spare := e.piece; spare != nil && spare.spare && e.held == r {
			p.discard(spare)
			e.piece = nil
			p.putOnShelf(s, pc, spare.shelved)
		}
		if pc.held, pc.cost = r.retain(), cost; e.held == r && e.piece == nil {
			e.piece = pc
		} else {
			p.charge(pc)
		}
	}
}

// charge makes a piece the archive's burden. An init segment goes with its last cue.
func (p *Proxy) charge(pc *piece) {
	if pc == nil || pc.held == nil {
		return
	}
	pc.charged = true
	if p.archive.used += pc.cost; !pc.init {
		pc.place = p.queueOf(pc).PushBack(pc)
	}
}

func (p *Proxy) discard(pc *piece) {
	if pc == nil {
		return
	}
	if pc.charged {
		p.archive.used -= pc.cost
	}
	if pc.place != nil {
		p.queueOf(pc).Remove(pc.place)
	}
	if p.shelf[pc.tag] == pc {
		delete(p.shelf, pc.tag)
	}
	pc.held.release()
	pc.held, pc.place, pc.charged, pc.discarded = nil, nil, false, true
}

func (p *Proxy) queueOf(pc *piece) *list.List {
	if pc.lender != "" && p.cfg.Mode != timeshift.CfA {
		return &p.archive.copies
	}
	return &p.archive.order
}

func (p *Proxy) discardOldest() bool {
	oldest := cmp.Or(p.archive.copies.Front(), p.archive.order.Front())
	if oldest != nil {
		pc, _ := oldest.Value.(*piece)
		p.discard(pc)
	}
	return oldest != nil
}

// makeRoom shrinks the archive until so many more bytes are spare, and reports whether they are.
func (p *Proxy) makeRoom(more int64) bool {
	for p.archive.used+more > p.capacity-p.live.Used()-p.onDemand.Used() {
		if !p.discardOldest() {
			return false
		}
	}
	return true
}

// yieldToFetch shrinks the archive if it stands in the way of a segment that is arriving.
func (p *Proxy) yieldToFetch(length int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for length <= p.maxObject && p.blobs.Used()+length+server.BufferBytes > BodyMemory(p.cfg.Memory) {
		if !p.discardOldest() {
			return
		}
	}
}
