package lab

import "time"

// Piece is a piece of one of a show's channels, which are counted from 0.
type Piece struct {
	Channel int
	Number  uint64
}

// Witness is told of each piece, by any goroutine.
type Witness interface {
	// Sent is called each time that a source sends a piece.
	Sent(Piece)
	// Received is called when a viewer has verified a piece, with the longest
	// that a request for it waited.
	Received(viewer int, p Piece, waited time.Duration)
	// Failed is called when a request ends in an error.
	Failed(viewer int, err error)
}

// testimony is one host's line to a Witness. The zero value tells nobody.
type testimony struct {
	witness         Witness
	channel, viewer int
}

func (t testimony) sent(number uint64) {
	if t.witness != nil {
		t.witness.Sent(Piece{t.channel, number})
	}
}

func (t testimony) received(number uint64, waited time.Duration) {
	if t.witness != nil {
		t.witness.Received(t.viewer, Piece{t.channel, number}, waited)
	}
}

func (t testimony) failed(err error) {
	if t.witness != nil {
		t.witness.Failed(t.viewer, err)
	}
}
