package slw

import (
	"slices"

	"slwcache/pieces"
)

type channel struct {
	id            pieces.Channel
	static        bool // known to be a file
	live          bool
	youngest      uint32  // cohort
	pieceSize     int64   // the latest: a guess for pieces that have not arrived
	requested     float64 // bytes since the last plan
	demand        float64 // bytes, fading
	heard         tick    // the last plan that found a request
	births        int     // pieces enrolled since the last plan
	late          float64 // bytes enrolled far behind the edge, fading like demand
	since, barred tick    // when it last gained or lost its window, and how long it must do without
	edge
	profile
}

// review decides whether the channel is live.
func (ch *channel) review(now tick) {
	switch {
	case ch.stopped(now) || ch.live && ch.breaks > maxBreaks:
		ch.demote()
	case ch.live && ch.outlived(now):
		ch.bar(now, 8*horizon)
	case ch.live && ch.period > 2*second && ch.period < ch.reach:
		// Viewers are still on the old numbers when these come round again.
		ch.bar(now, horizon)
	case !ch.live && !ch.static && ch.streaming() && now-ch.since >= ch.barred:
		ch.live, ch.since, ch.barred, ch.breaks, ch.profile = true, now, 0, 0, profile{}
	}
	ch.period = 0
}

// learning reports whether the window is too new to tell where the audience ends.
func (ch *channel) learning(now tick) bool {
	return float64(now-ch.since) <= 2*(binStart[ch.top]+float64(ch.pace))
}

// outlived reports whether much of the audience lags further than ages are kept.
func (ch *channel) outlived(now tick) bool {
	return now-ch.since > horizon && (ch.reach > horizon-horizon/16 || ch.late > ch.demand*(1-coverage)/2)
}

func (ch *channel) bar(now, ticks tick) {
	ch.demote()
	ch.since, ch.barred = now, ticks
}

// demote forgets the edge too, so that the stream may resume at any number.
func (ch *channel) demote() { ch.live, ch.number, ch.lap = false, 0, lap{} }

// patience is how long a cohort may go unasked before it counts as dead.
func (ch *channel) patience() tick { return max(ch.reach, minPatience) }

// ticksBehind estimates a piece's age from its number, or is 0 if it cannot.
func (ch *channel) ticksBehind(number uint64, now tick) float64 {
	if ch.born == 0 || now-ch.since < minPatience || ch.restarted && now-ch.epoch < horizon {
		return 0
	}
	return float64(ch.gap(ch.number, number)) * float64(ch.pieceSize) / ch.rate()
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
	gaps     bool
	isStatic func(pieces.Channel) bool
}

func newRoster(cfg Config) roster {
	return roster{
		byID: map[pieces.Channel]*channel{}, overflow: channel{static: true, pieceSize: 1},
		limit: cfg.MaxChannels, isStatic: cfg.Static, gaps: cfg.Own != nil,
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
		ch.moved, ch.gaps = now, r.gaps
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
