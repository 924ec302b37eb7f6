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

// Reporter tells a Witness, if there is one, about one source or viewer.
type Reporter struct {
	Witness         Witness
	Channel, Viewer int
}

// Sent calls Witness.Sent.
func (r Reporter) Sent(number uint64) {
	if r.Witness != nil {
		r.Witness.Sent(Piece{r.Channel, number})
	}
}

// Received calls Witness.Received.
func (r Reporter) Received(number uint64, waited time.Duration) {
	if r.Witness != nil {
		r.Witness.Received(r.Viewer, Piece{r.Channel, number}, waited)
	}
}

// Failed calls Witness.Failed.
func (r Reporter) Failed(err error) {
	if r.Witness != nil {
		r.Witness.Failed(r.Viewer, err)
	}
}
