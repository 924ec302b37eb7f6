package catalog

import "time"

// doubt is what is held against a stream's segments after its playlist has gone back. That may be a second server's,
// but an encoder that resumes from an earlier number gives the same text, and makes its segments again.
type doubt struct {
	serial  uint64 // 0 if there is none; the next is taken too
	resumed uint64 // the newest number when it went back
	reached uint64 // and in the latest playlist
	top     uint64 // the newest that had been listed before
}

// fall is the last time that a stream's playlist went back.
type fall struct {
	at       time.Time
	to       uint64
	trailing bool // it has not caught up since
	refuted  bool // a segment has changed since, so the next playlist is of a new broadcast
}

// Doubt is 0 unless the URL may have got other bytes with no manifest to show it.
// Then only a copy that the origin has given or confirmed under the same value may answer.
func (l *Listing) Doubt() uint64 {
	if l.State == nil {
		return 0
	}
	switch d := &l.State.doubt; {
	case d.serial == 0, l.Sequence > d.top:
		return 0
	case l.Sequence > d.reached: // it may yet be made again
		return d.serial + 1
	default:
		return d.serial
	}
}

// fallBack takes note of a playlist that is behind, and ends with a number. Explained says that something else shows why.
func (c *Catalog) fallBack(u *Update, s *Stream, newest uint64, explained bool) {
	d, last, top := &s.edit().doubt, s.fall, s.state.last.newest()
	d.reached = newest
	if explained || last.trailing && newest >= last.to {
		return
	}
	s.fall = fall{at: u.Arrived, to: newest, trailing: true}
	// Only servers take turns. An encoder that keeps failing goes back to the same place.
	since, target := u.Arrived.Sub(last.at), s.state.last.Target
	if !last.trailing && (since <= mature*target && newest > last.to || since <= target) {
		*d = doubt{}
		return
	}
	if u.PartTarget > 0 {
		top++
	}
	*d = doubt{serial: c.nextSerial(), resumed: newest, reached: newest, top: max(top, d.top)}
	c.nextSerial()
}

// caughtUp takes note of a playlist that is not behind.
func (s *Stream) caughtUp() {
	s.fall.trailing = false
	if d := s.state.doubt; d.serial != 0 {
		s.edit().doubt.reached = s.state.last.newest() + 1 // with its parts
	}
}

// Compared is told whether a segment that was fetched again for a doubt has the same bytes as before.
func (c *Catalog) Compared(l *Listing, same bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch s := l.Stream; {
	case s.state.doubt.serial == 0, s.state.doubt.serial != l.State.doubt.serial:
	case !same:
		s.fall, s.reader = fall{refuted: true}, nil
	case !s.fall.refuted && l.Sequence > s.state.doubt.resumed && l.Doubt() == s.state.doubt.serial: // an encoder would have made it again
		s.edit().doubt = doubt{}
	}
}
