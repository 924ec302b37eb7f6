package lab

import "time"

// Counts are pieces, as the sources and viewers themselves count them.
type Counts struct {
	// Expected is what the viewers should have received by the end.
	Expected uint64 `json:"expected"`
	// Received pieces had a valid proof and the right content.
	Received uint64 `json:"received"`
	// Missing is, once the show is over, all that was not received; before
	// that, what was asked for twice and has still not come.
	Missing uint64 `json:"missing"`
	// Corrupt counts wrong content, bad proofs and unreadable datagrams.
	Corrupt uint64 `json:"corrupt"`
	// Discarded pieces came without enough hashes.
	Discarded uint64 `json:"discarded"`
	// Duplicates came while the viewer was not waiting for them.
	Duplicates uint64 `json:"duplicates"`
	// Repeats are requests made again for want of a reply.
	Repeats uint64 `json:"repeats"`
	// OriginSent is the DATA that the sources sent.
	OriginSent uint64 `json:"origin_sent"`
}

// Add adds other counts to these.
func (c *Counts) Add(o Counts) {
	c.Expected += o.Expected
	c.Received += o.Received
	c.Missing += o.Missing
	c.Corrupt += o.Corrupt
	c.Discarded += o.Discarded
	c.Duplicates += o.Duplicates
	c.Repeats += o.Repeats
	c.OriginSent += o.OriginSent
}

// Saved is the part of what was received that did not cross the uplink.
func (c Counts) Saved() float64 {
	if c.Received == 0 {
		return 0
	}
	return 1 - float64(c.OriginSent)/float64(c.Received)
}

// Channel is one source and its viewers.
type Channel struct {
	Swarm   string `json:"id"` // in hex
	Viewers int    `json:"viewers"`
	Counts
}

// Total adds up channels.
func Total(channels []Channel) (total Counts) {
	for _, c := range channels {
		total.Add(c.Counts)
	}
	return total
}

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
