package rtsp

import (
	"cmp"
	"time"

	"slwcache/internal/tv/output/playout"
)

// speed is 1 unless key frames alone will do, since the timestamps of other pictures would have to be stretched.
func (d *tapeDeck) speed(asked float64) float64 {
	if asked > 0 && asked < maxFullScale || !d.player.HasPictures() {
		return 1
	}
	return asked
}

// wind shows the key frame that fast or backward play has reached, once the last has been sent.
// At either end of the tape, play goes on at normal speed.
func (r *tapeReel) wind(now time.Time) {
	held, passed := r.deck.channel.Tape().Timeline(), now.Sub(r.wall)
	due := r.from + time.Duration(float64(now.Sub(r.wound))*r.scale)
	if r.over = r.scale > 0 && r.end != 0 && due >= r.end || due <= r.floor; r.over || passed < trickInterval {
		return
	}
	key := held.KeyBefore(due)
	switch atEdge := key == nil || r.scale > 0 && key == held.NewestKey(); {
	case atEdge && r.deck.player.Seek(cmp.Or(key, held.KeyFrom(0))):
		r.scale = 1
	case atEdge, key.Start == r.shown, !r.deck.player.Show(key, passed):
		return
	default:
		r.shown = key.Start
	}
	r.wall, r.out, r.due = now, max(r.out+passed, r.clock+playout.Gap), 0
}
