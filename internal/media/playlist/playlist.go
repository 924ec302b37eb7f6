// Package playlist writes HLS media playlists (RFC 8216).
package playlist

import (
	"fmt"
	"time"
)

const (
	// ContentType is that of a playlist.
	ContentType = "application/vnd.apple.mpegurl"
	// MinListed is how many target durations a live playlist has, since players begin that far from the end (section 6.3.3).
	MinListed = 3
)

// Writer adds lines to a playlist.
type Writer struct {
	Text []byte
}

// New begins a playlist whose first segment has a media sequence number and a discontinuity sequence number.
func New(target time.Duration, sequence, breaks uint64) Writer {
	return Writer{fmt.Appendf(nil, "#EXTM3U\n#EXT-X-VERSION:6\n#EXT-X-TARGETDURATION:%d\n#EXT-X-MEDIA-SEQUENCE:%d\n#EXT-X-DISCONTINUITY-SEQUENCE:%d\n",
		max((target+time.Second-1)/time.Second, 1), sequence, breaks)}
}

// LineIf adds a line, if it is wanted.
func (w *Writer) LineIf(wanted bool, line string) {
	if wanted {
		w.Text = append(append(w.Text, line...), '\n')
	}
}

// StartAt asks players to begin so far into the playlist.
func (w *Writer) StartAt(offset time.Duration) {
	w.Text = fmt.Appendf(w.Text, "#EXT-X-START:TIME-OFFSET=%g\n", offset.Round(time.Millisecond).Seconds())
}

// Breaks adds so many discontinuities.
func (w *Writer) Breaks(n uint64) {
	for range n {
		w.LineIf(true, "#EXT-X-DISCONTINUITY")
	}
}

// Date says when the next segment was broadcast.
func (w *Writer) Date(t time.Time) {
	w.LineIf(true, "#EXT-X-PROGRAM-DATE-TIME:"+t.UTC().Format("2006-01-02T15:04:05.000Z"))
}

// Segment adds one, or a gap in its place.
func (w *Writer) Segment(address string, duration time.Duration, gap bool) {
	w.LineIf(gap, "#EXT-X-GAP")
	w.Text = fmt.Appendf(w.Text, "#EXTINF:%.6f,\n%s\n", duration.Seconds(), address)
}

// EndIf closes the playlist, if nothing is to follow.
func (w *Writer) EndIf(ended bool) { w.LineIf(ended, "#EXT-X-ENDLIST") }
