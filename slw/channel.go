package slw

import (
	"slices"

	"slwcache/pieces"
)

const (
	// maxStep is how far from the live edge a new piece's number may lie.
	maxStep = 256
	// minPatience is the least time that a cohort may go unasked and live on.
	minPatience = 32 * second
	// maxBirths is the most new pieces that a live channel has between two
	// plans. More mean that time stands still, and ages with it.
	maxBirths = 1 << 14
)

type channel struct {
	id        pieces.Channel
	static    bool // known to be a file
	live      bool
	youngest  uint32  // cohort
	pieceSize int64   // the latest: a guess for pieces that have not arrived
	requested float64 // bytes since the last plan
	demand    float64 // bytes, fading
	heard     tick    // the last plan that found a request
	births    int     // pieces enrolled since the last plan
	edge
	profile
}

// edge follows the newest piece of a channel, to tell streams from files.
type edge struct {
	number       uint64
	moved        tick    // when it last stepped forward
	pace         tick    // the longest recent wait between steps
	steps        int     // ticks in which it did, without a break
	near, astray float64 // new pieces near it and far from it, fading
}

func (e *edge) stalled(now tick) bool { return now-e.moved > e.pace+e.pace/2+second }

func (e *edge) stopped(now tick) bool { return now-e.moved > 4*e.pace+minPatience }

func (e *edge) leadsTo(number uint64) bool { return number-e.number-1 < maxStep }

// follow takes note of a request for a piece that is in no cohort.
func (ch *channel) follow(number uint64, now tick) {
	switch {
	case ch.leadsTo(number):
		ch.number = number
		ch.near++
		if now != ch.moved {
			ch.pace = min(max(now-ch.moved, ch.pace-(ch.pace+7)/8), minPatience)
			ch.moved = now
			ch.steps++
		}
	case ch.number-number < maxStep:
		ch.near++
	case number > ch.number || ch.stalled(now): // a leap, or a restart
		ch.number, ch.steps = number, 0
		fallthrough
	default:
		ch.astray++
	}
	if ch.births > maxBirths {
		ch.live, ch.steps = false, 0
	}
}

// review decides whether the channel is live.
func (ch *channel) review(now tick) {
	const proof = 3 // steps
	switch {
	case ch.stopped(now):
		ch.live, ch.steps = false, 0
	case !ch.live && !ch.static && ch.steps >= proof:
		ch.live, ch.profile = true, profile{}
	}
}

// patience is how long a cohort may go unasked before it counts as dead.
func (ch *channel) patience() tick { return max(ch.reach, minPatience) }

// revisits reports whether a request for an old cohort is the live edge itself,
// passing over numbers that it has used before.
func (ch *channel) revisits(c *cohort, number uint64, now tick) bool {
	return now-c.born > ch.reach && now-c.seen > ch.reach/4+second &&
		(ch.stalled(now) && ch.number-number > maxStep || ch.leadsTo(number))
}

// resize corrects what was counted for a piece before its size was known.
func (ch *channel) resize(guess, size int64) {
	ch.pieceSize = size
	ch.born = max(ch.born+float64(size-guess), float64(size))
	ch.requested += float64(size - guess)
}

// roster holds the channels that have been asked for lately.
type roster struct {
	channels []*channel
	byID     map[pieces.Channel]*channel
	handy    [256]*channel // spares most requests the map
	overflow channel       // stands for all channels beyond the limit
	limit    int
	isStatic func(pieces.Channel) bool
}

func newRoster(cfg Config) roster {
	return roster{
		byID: map[pieces.Channel]*channel{}, overflow: channel{static: true, pieceSize: 1},
		limit: cfg.MaxChannels, isStatic: cfg.Static,
	}
}

func (r *roster) channel(id pieces.Channel, now tick) *channel {
	if ch := r.handy[uint8(id)]; ch != nil && ch.id == id {
		return ch
	}
	return r.meet(id, now)
}

func (r *roster) meet(id pieces.Channel, now tick) *channel {
	ch := r.byID[id]
	if ch == nil {
		if len(r.channels) >= r.limit {
			return &r.overflow
		}
		ch = &channel{id: id, static: r.isStatic != nil && r.isStatic(id), pieceSize: 1, heard: now}
		ch.moved = now
		r.byID[id] = ch
		r.channels = append(r.channels, ch)
	}
	r.handy[uint8(id)] = ch
	return ch
}

// forget removes channels, which must have no cohorts.
func (r *roster) forget(gone func(*channel) bool) {
	r.channels = slices.DeleteFunc(r.channels, func(ch *channel) bool {
		if !gone(ch) {
			return false
		}
		delete(r.byID, ch.id)
		r.handy[uint8(ch.id)] = nil
		return true
	})
}
