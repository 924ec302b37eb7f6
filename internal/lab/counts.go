package lab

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
