package tape

// Segment is the one in hand, of which the bytes that are ready are, or nil before the first.
func (r *Reader) Segment() *Segment { return r.segment }
