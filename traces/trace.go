// Package traces reads, writes, generates and describes traces of piece requests.
package traces

import (
	"time"

	"slwcache/pieces"
)

// Request is one viewer asking for one piece.
type Request struct {
	Time    time.Duration // since any fixed moment
	Piece   uint64
	Size    int64 // in bytes; 0 if the trace does not say
	Channel pieces.Channel
	Viewer  uint32 // counts from 1; 0 if the trace does not say
}

// ID names the piece asked for.
func (r *Request) ID() pieces.ID { return pieces.ID{Channel: r.Channel, Number: r.Piece} }

// DefaultSize is the size of a piece, in bytes, where a trace gives none.
const DefaultSize = 1024

// Names turns the numbers in requests back into a trace's own words.
type Names interface {
	ChannelName(pieces.Channel) string
	ViewerName(uint32) string
}

// Reader is a trace, in order of time.
type Reader interface {
	Names
	// Read fills the start of batch and returns how many requests it wrote.
	// After the last it returns 0 and io.EOF.
	Read(batch []Request) (int, error)
}
