package slw

import (
	"slices"

	"slwcache/pieces"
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

// review decides whether the channel is live.
func (ch *channel) review(now tick) {
	switch {
	case ch.stopped(now) || ch.live && ch.breaks > maxBreaks:
		ch.demote()
	case !ch.live && !ch.static && ch.streaming():
		ch.live, ch.breaks, ch.profile = true, 0, profile{}
	}
}

// demote forgets the edge too, so that the stream may resume at any number.
func (ch *channel) demote() { ch.live, ch.number, ch.lap = false, 0, lap{} }

// patience is how long a cohort may go unasked before it counts as dead.
func (ch *channel) patience() tick { return max(ch.reach, minPatience) }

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
