package timeshift

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	maxSpans       = 350 // in a summary, which is then under 16 KiB
	summaryVersion = 1
)

// Key names a channel in the same way on every node. Windows of a channel whose
// key is 0 are not shared.
type Key uint64

// KeyOf returns the key, never 0, for a name that all nodes give to a channel.
func KeyOf(name string) Key {
	sum := sha256.Sum256([]byte(name))
	return Key(max(binary.BigEndian.Uint64(sum[:]), 1))
}

// Summary is what a node tells its peers.
type Summary struct {
	capacity int64
	room     int64 // not needed by part L1
	spans    []span
}

// span is a window as peers see it. Its fields are exported for encoding/binary.
type span struct {
	Key      Key
	From, To time.Duration
	End      time.Duration // of its programme
	Opened   time.Duration
	Term     uint16 // raised to take a window over
	Running  bool
	Live     bool
	Relayed  bool
	Copy     bool
}

type summaryHeader struct {
	Version        uint8
	Capacity, Room int64
	Spans          uint16
}

// Summary describes the cache. Of more than 350 windows it names those that
// are still fed, and then the longest.
func (c *Cache) Summary() Summary {
	s := Summary{capacity: c.config.Capacity, room: c.config.Capacity}
	for _, w := range c.windows {
		span := w.span()
		switch {
		case span.Copy:
		case w.part == spare:
			s.room -= w.occupiedBytes()
		default:
			s.room -= w.bytes
		}
		// A copy that only passes pieces on is of no use to others.
		passing := span.Copy && !span.Live && w.slid && span.To-span.From <= 2*transit
		if span.Key != 0 && !passing && (span.Running || len(w.pieces) > 0) {
			s.spans = append(s.spans, span)
		}
	}
	if len(s.spans) > maxSpans {
		slices.SortStableFunc(s.spans, func(a, b span) int {
			return cmp.Or(compareFlaw(a.Running, b.Running), cmp.Compare(b.To-b.From, a.To-a.From))
		})
		s.spans = s.spans[:maxSpans]
	}
	return s
}

func (w *Window) span() span {
	s := span{
		Key: w.programme.Key, From: w.head, To: w.head, End: w.programme.End, Opened: w.openedAt, Term: w.term,
		Running: !w.finished, Live: w.source.Live, Relayed: w.source.Relayed, Copy: w.Copy(),
	}
	if len(w.pieces) > 0 {
		s.From = w.pieces[0].from
	}
	return s
}

// Encode returns at most 16 KiB.
func (s Summary) Encode() []byte {
	// Append fails only for a type without a fixed size.
	data, _ := binary.Append(nil, binary.BigEndian, summaryHeader{summaryVersion, s.capacity, s.room, uint16(len(s.spans))})
	data, _ = binary.Append(data, binary.BigEndian, s.spans)
	return data
}

// ParseSummary is the inverse of Encode.
func ParseSummary(data []byte) (Summary, error) {
	var h summaryHeader
	n, err := binary.Decode(data, binary.BigEndian, &h)
	switch {
	case err != nil:
		return Summary{}, errors.New("the summary of windows is cut short")
	case h.Version != summaryVersion:
		return Summary{}, fmt.Errorf("the summary of windows has version %d, not %d", h.Version, summaryVersion)
	case h.Spans > maxSpans || len(data)-n != int(h.Spans)*binary.Size(span{}):
		return Summary{}, fmt.Errorf("the summary has %d bytes for %d windows", len(data)-n, h.Spans)
	case h.Room < 0 || h.Room > h.Capacity:
		return Summary{}, fmt.Errorf("the summary has room for %d of %d bytes", h.Room, h.Capacity)
	}
	s := Summary{capacity: h.Capacity, room: h.Room, spans: make([]span, h.Spans)}
	if _, err := binary.Decode(data[n:], binary.BigEndian, s.spans); err != nil {
		return Summary{}, fmt.Errorf("read the summary of windows: %w", err)
	}
	return s, nil
}

// onAir reports whether the window follows the broadcast.
func (s span) onAir() bool { return s.Live && s.Running }

// covers reports whether the window has a position, or will by the time that
// this summary is replaced.
func (s span) covers(position time.Duration) bool {
	if position == Live {
		return s.onAir()
	}
	return s.From <= position && (position < s.To || s.Running && (s.Live || position-stale <= s.To && position < s.End))
}

// feeds counts the windows that are filling part L1.
func (s Summary) feeds() (count int) {
	for _, span := range s.spans {
		if span.Running && !span.Copy {
			count++
		}
	}
	return count
}
