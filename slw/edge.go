package slw

const (
	// maxStep is how far the live edge may move at once. More is a leap.
	maxStep = 1024
	// overlap is how near to the edge, after a restart, an old piece counts as new.
	overlap = 128
	// maxBreaks is the most recent leaps and restarts that a stream has.
	maxBreaks = 4
	// maxLeaps is how many leaps are remembered, for the viewers still before them.
	maxLeaps = 32
	// maxArrivals is how many of the newest pieces have their first request remembered.
	maxArrivals = 32
	// proof is how many laps in a row the audience must keep up with the edge.
	proof = 3
	// gapMemory is how many numbers pass before the pace of a stream with gaps
	// fades. The quick steps within a run must not make the next gap a stall.
	gapMemory = 256
	// minPatience is the least time for which silence is taken as the end.
	minPatience = 32 * second
)

// edge follows the newest piece of a channel. It tells streams from files, and
// notices when a stream uses its numbers again.
type edge struct {
	number uint64
	moved  tick    // when it last stepped forward
	pace   tick    // the longest recent wait between steps
	breaks float64 // leaps and restarts, fading
	gaps   bool    // whether only some runs of numbers may be seen, as in a cluster

	rear      uint64 // the lowest number asked for since it moved
	restarted bool
	epoch     tick // when it restarted
	period    tick // from the restart before, if there was one

	stepped  bool           // since the last leap
	leaps    [maxLeaps]leap // the latest first
	lap      lap
	arrivals [maxArrivals]arrival // by number
}

// arrival is when the edge stepped to a number.
type arrival struct {
	number uint32
	at     tick
}

// firstAsked returns when a piece was first asked for, or now if that is not known.
func (e *edge) firstAsked(number uint64, now tick) tick {
	if a := e.arrivals[number%maxArrivals]; a.number == uint32(number) && e.number-number < maxArrivals && now-a.at < horizon {
		return a.at
	}
	return now
}

// leap is a run of numbers that a stream left out.
type leap struct{ to, skipped uint64 }

// lap is a stretch of time over which the audience's progress is measured.
type lap struct {
	from          uint64  // the edge at its start
	steps         int     // ticks in which the edge moved
	behind, count float64 // sum of (from - number), over requests behind the edge
	lead          float64 // the last lap's mean of (from - number), from this lap's start
	kept          int     // laps in a row in which the audience kept up
}

func (e *edge) stalled(now tick) bool { return now-e.moved > e.pace+e.pace/2+second/2 }

func (e *edge) stopped(now tick) bool { return now-e.moved > 4*e.pace+minPatience }

// follow takes note of a request for a piece that is in no cohort.
func (e *edge) follow(number uint64, now tick) {
	e.rear = min(e.rear, number)
	switch {
	case number-e.number-1 < maxStep:
		faded := e.pace - (e.pace+7)/8
		if e.gaps && number/gapMemory == e.number/gapMemory {
			faded = e.pace
		}
		e.number, e.rear, e.stepped = number, number, true
		e.arrivals[number%maxArrivals] = arrival{uint32(number), now}
		if now != e.moved {
			e.pace = min(max(now-e.moved, faded), minPatience)
			e.moved = now
			e.lap.steps++
		}
	case number > e.number && e.stepped:
		skipped := number - e.number - 1
		copy(e.leaps[1:], e.leaps[:])
		e.leaps[0] = leap{number, skipped}
		e.lap.from += skipped
		e.number, e.rear, e.moved, e.stepped, e.restarted = number, number, now, false, false
	case number > e.number:
		e.jump(number, now)
		e.restarted = false
	case e.number-number > 2*overlap && e.stalled(now):
		e.restart(e.rear, now)
	default:
		e.lap.behind += float64(e.gap(e.lap.from, number))
		e.lap.count++
	}
}

// gap counts the pieces from number up to a place near the edge.
func (e *edge) gap(place, number uint64) int64 {
	for i := 0; i < maxLeaps && e.leaps[i].to > number; i++ {
		place -= e.leaps[i].skipped
	}
	return int64(place - number)
}

func (e *edge) jump(number uint64, now tick) {
	e.number, e.rear, e.moved, e.lap = number, number, now, lap{from: number}
	e.stepped, e.leaps = false, [maxLeaps]leap{}
	clear(e.arrivals[:])
	e.breaks++
}

func (e *edge) restart(number uint64, now tick) {
	e.jump(number, now)
	if e.restarted {
		e.period = now - e.epoch
	}
	e.restarted, e.epoch = true, now
}

// reuses takes note of a request for a piece in a cohort, and reports whether
// it is for a new piece under an old number. When the edge stalls, the numbering
// is taken to have restarted at the lowest number still asked for.
func (e *edge) reuses(number uint64, born, now tick) bool {
	e.rear = min(e.rear, number)
	if e.stalled(now) && e.number-e.rear > 2*overlap {
		e.restart(e.rear, now)
	}
	return e.restarted && now-born > now-e.epoch && number-e.number+overlap < 2*overlap
}

// streaming ends the lap if it is long enough, and reports whether the audience
// moves along with the edge. In a file, the popular pieces stay where they are.
func (e *edge) streaming() bool {
	l := &e.lap
	if l.steps < 2 {
		return false
	}
	advance := float64(e.number - l.from)
	next := lap{from: e.number}
	if l.count == 0 { // a lone viewer
		next.kept = l.kept + 1
	} else {
		mean := l.behind / l.count
		next.lead = mean + advance
		if progress := l.lead - mean; progress > advance/2 && progress < advance*2 {
			next.kept = l.kept + 1
		}
	}
	*l = next
	return next.kept >= proof
}
