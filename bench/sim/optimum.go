package sim

// optimum is Belady's rule for pieces of one size, decided in hindsight, so
// that the trace need not be kept.
//
// A request hits if one slot held its piece ever since the previous request for
// it. Those stretches are intervals and the slots are machines. Taking the
// intervals in order of their ends, each on the slot that fell free last before
// it began, fits the most. That holds for every prefix of the trace, as it does
// for Belady's rule, so the two hit on the very same requests.
type optimum struct {
	tally
	unused int64     // slots that have held nothing yet
	freed  positions // when each of the others fell free
	// slack is 1 if every piece must be admitted. One slot then always has the
	// latest piece, and the others are needed only from the next request on.
	slack uint64
}

func newOptimum(capacity int64, mustAdmit bool) *optimum {
	if mustAdmit {
		return &optimum{unused: capacity - 1, slack: 1}
	}
	return &optimum{unused: capacity}
}

func (o *optimum) play(b *batch) {
	for i, previous := range b.previous {
		if (previous == 0 || !o.hold(previous+o.slack, b.first+uint64(i))) && i >= b.warm {
			o.miss(sizeOf(&b.requests[i]))
		}
	}
}

// hold books a slot from one position to another, if one was free throughout.
func (o *optimum) hold(from, to uint64) bool {
	if from == to {
		return true
	}
	switch at := o.freed.upTo(from); {
	case at != 0:
		o.freed.remove(at)
	case o.unused > 0:
		o.unused--
	default:
		return false
	}
	o.freed.add(to)
	return true
}
