package web

import (
	"crypto/sha256"
	"encoding/binary"
	"hash/maphash"
	"sort"
	"strconv"
	"time"
)

// voucher is what one node's manifests say that a URL stands for. A keeper
// need never see a manifest: it compares the voucher that a copy was fetched
// under with the asker's, as one node would compare two manifests.
type voucher struct {
	object uint64 // names the URL and range at their origin
	number uint64 // picks the keeper

	listed, dash    bool
	sequence, began uint64
	floor           time.Time // what was seen until then is of an earlier broadcast
	// first and last are the ends of an unbroken watch. Video in no manifest has only the time of last.
	first, last sighting
}

// unclaimed is the serial of an entry that only neighbours have asked for.
const unclaimed = 0

// stableHash is the same on every node.
func stableHash(data []byte) uint64 {
	sum := sha256.Sum256(data)
	return binary.BigEndian.Uint64(sum[:])
}

// digest is stableHash in a cluster, and else a quicker one.
func (p *Proxy) digest(data []byte) uint64 {
	if p.link == nil {
		return maphash.Bytes(p.seed, data)
	}
	return stableHash(data)
}

// abridged keeps the segments at the ends, and those around one number.
func (s sighting) abridged(sequence uint64) sighting {
	all := s.segments
	if len(all) <= 2 {
		return s
	}
	inner := all[1 : len(all)-1]
	at := sort.Search(len(inner), func(i int) bool { return inner[i].sequence >= sequence })
	s.segments = append([]fingerprint{all[0]}, inner[max(at-vouchedAround, 0):min(at+vouchedAround+1, len(inner))]...)
	s.segments = append(s.segments, all[len(all)-1])
	return s
}

// voucherOf returns what is known of a request's segment, or nil if that is too doubtful for other nodes.
func (p *Proxy) voucherOf(q *request, span string, now time.Time) *voucher {
	s := q.stream
	switch {
	case p.link == nil || q.kind != segment || q.voided:
		return nil
	case q.ask != nil:
		return &q.ask.voucher
	case s.dash && s.serial != 0 && len(s.last.segments) > 0 && q.sequence > s.last.newest():
		return nil // the last broadcast's file may still be there
	}
	v := &voucher{object: q.site.sharedName(q.key + "\x00" + span), number: q.sequence, floor: s.floor}
	switch {
	case s == p.unlisted || span != "" && !q.ranged && !s.live:
		v.number = v.object
	case s.byTime: // whose steps may all be multiples of the number of labels
		v.number = stableHash(strconv.AppendUint(nil, q.sequence, 10))
	}
	if s == p.unlisted {
		v.last.sent, v.last.arrived = now, now
		return v
	}
	v.listed, v.dash, v.sequence, v.began = true, s.dash, q.sequence, s.began
	v.first, v.last = s.first, s.last.abridged(q.sequence)
	return v
}

// vouch notes on whose word a new entry is fetched.
func (p *Proxy) vouch(e *entry, q *request, span string, now time.Time) {
	if q.ask != nil {
		e.serial = unclaimed
	}
	if e.voucher = p.voucherOf(q, span, now); e.voucher != nil {
		p.numbers[e.id] = e.voucher.number
	}
}

// covers reports whether what was fetched under v is surely what another voucher stands for.
func (v *voucher) covers(wanted *voucher) bool {
	then, now := &v.last, &wanted.last
	switch {
	case !then.sent.After(wanted.floor):
		return false
	case !wanted.listed:
		return true
	case !v.listed, v.sequence != wanted.sequence, then.epoch != now.epoch, !agree(then.segments, now.segments):
		return false
	case then.arrived.Before(now.sent) && then.newest() > now.newest():
		return false
	case then.sent.After(wanted.first.arrived):
		return true // the asker was watching by then, and has seen no restart since
	}
	return (&stream{last: *then, dash: v.dash, began: v.began}).continues(&wanted.first)
}

// vouchedFor reports whether an entry may answer a request, where one of the two is a neighbour's.
// An entry that may answer one of our viewers becomes our manifest's.
func (p *Proxy) vouchedFor(e *entry, q *request) bool {
	if e.voucher == nil || e.serial != unclaimed && e.serial != q.serial {
		return false
	}
	wanted := p.voucherOf(q, q.span, p.cfg.Now())
	if wanted == nil || !e.voucher.covers(wanted) {
		return false
	}
	if q.ask == nil {
		if e.serial = q.serial; e.held != nil {
			p.keep(q.stream, e, e.held)
		}
	}
	return true
}
