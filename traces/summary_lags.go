package traces

import (
	"math"
	"time"
)

// lagHistogram has bars of 1/16 s up to 2 s, and then 32 for each doubling.
// The last, at over two hours, also takes all longer lags.
type lagHistogram [12 << lagBinBits]float64

const (
	lagBinBits = 5
	lagBinUnit = 2 // seconds
	lagBinDrop = 52 - lagBinBits
	lagBinZero = 1023 << lagBinBits // the top bits of 1.0
)

// lagBin uses a float's exponent and first digits as a cheap logarithm.
func lagBin(lag time.Duration) int {
	x := 1 + float64(max(lag, 0))/float64(lagBinUnit*time.Second)
	return min(int(math.Float64bits(x)>>lagBinDrop)-lagBinZero, len(lagHistogram{})-1)
}

func lagBinStart(bin int) float64 {
	return (math.Float64frombits(uint64(bin+lagBinZero)<<lagBinDrop) - 1) * lagBinUnit
}

func (h *lagHistogram) empirical() (e Empirical) {
	sum := 0.0
	for bin, weight := range h {
		if weight == 0 {
			continue
		}
		if n := len(e.edges); n == 0 || e.edges[n-1] < lagBinStart(bin) {
			e.edges, e.below = append(e.edges, lagBinStart(bin)), append(e.below, sum)
		}
		sum += weight
		e.edges, e.below = append(e.edges, lagBinStart(bin+1)), append(e.below, sum)
	}
	for i := range e.below {
		e.below[i] /= sum
	}
	return e
}

const (
	minPatience  = 3 * time.Second // see lagMeter.patience
	minEdgeSteps = 8               // before the edge has a known pace
	minExposure  = 0.1             // no bar is scaled up more than tenfold
	// maxUnevenness limits the mean square of a piece's requests over the square
	// of their mean. It is 1 when all pieces are equally popular.
	maxUnevenness = 3
)

// lagMeter measures one channel's lags. It trusts only pieces that it saw
// appear at the live edge: any other may have been asked for before the trace
// began. When the edge stands still while viewers go on asking, the numbers
// have restarted, and it looks for the edge again among the lowest of them.
type lagMeter struct {
	edge     uint64        // the newest piece
	moved    time.Duration // when the edge last did
	lowest   uint64        // the lowest number asked for since
	patience time.Duration // the longest that a live edge stands still
	reach    uint64        // how many pieces it passes in that time

	runStart time.Duration // pieces born before it belong to an earlier numbering
	settled  time.Duration // pieces born before it are not measured
	oldEdge  uint64        // where the edge was lost, until it is found again
	restarts int

	born, measured int64
	running        time.Duration // the time that the measured pieces took to appear
	lags           lagHistogram
	watched        lagHistogram // measured pieces, by their age at the trace's end
	squares        float64      // the sum of each measured piece's requests, squared
}

func newLagMeter(now time.Duration) lagMeter {
	return lagMeter{moved: now, runStart: now, settled: now + minPatience, patience: minPatience, reach: math.MaxUint32}
}

func (m *lagMeter) observe(now time.Duration, number uint64, b *birth, known bool) {
	m.lowest = min(m.lowest, number)
	if known || number < m.edge {
		m.checkEdge(now)
	}
	reused := known && b.at < m.runStart && (number <= m.edge || number-m.edge <= m.reach)
	switch {
	case !known || reused:
		b.at, b.requests, b.measured = now, 1, m.appear(now, number)
	case b.measured:
		m.lags[lagBin(now-b.at)]++
		m.squares += 2*float64(b.requests) + 1
		b.requests++
	}
}

// checkEdge starts a new run of numbers if the edge has stood still for too long.
func (m *lagMeter) checkEdge(now time.Duration) {
	if now-m.moved <= m.patience || m.measured < minEdgeSteps {
		return
	}
	m.oldEdge = max(m.oldEdge, m.edge)
	m.edge = m.lowest + min(m.reach, math.MaxUint64-m.lowest)
	m.runStart, m.settled, m.moved, m.lowest = now, now+m.patience, now, math.MaxUint64
}

// appear records a new piece, and reports whether it is at the live edge.
func (m *lagMeter) appear(now time.Duration, number uint64) bool {
	m.born++
	if number < m.edge && m.edge-number > m.reach {
		return false
	}
	step := now - m.moved
	m.edge, m.moved, m.lowest = max(m.edge, number), now, math.MaxUint64
	if now < m.settled {
		return false
	}
	if m.edge < m.oldEdge { // or else the first viewer had only left
		m.restarts++
	}
	if m.measured >= minEdgeSteps {
		step = min(step, m.patience) // time off the air is not part of the pace
	}
	m.oldEdge, m.running = 0, m.running+step
	m.measured++
	m.squares++
	m.patience = max(minPatience, 3*(m.running/time.Duration(m.measured)))
	m.reach = uint64(float64(m.measured)*float64(m.patience)/float64(max(m.running, time.Second))) + 1
	return true
}

// cutShort records the age that a measured piece had when the trace ended.
func (m *lagMeter) cutShort(age time.Duration) { m.watched[lagBin(age)]++ }

// corrected scales each bar up for the pieces too young to show such a lag.
func (m *lagMeter) corrected() *lagHistogram {
	h, tooYoung := m.lags, 0.0
	for bin := range h {
		h[bin] /= max(1-(tooYoung+m.watched[bin]/2)/float64(m.measured), minExposure)
		tooYoung += m.watched[bin]
	}
	return &h
}

func (h *lagHistogram) sum() (sum float64) {
	for _, weight := range h {
		sum += weight
	}
	return sum
}

// describe fills in the stream's part of a channel's stats.
func (m *lagMeter) describe(s *Stats) {
	s.NoFit = m.doubt(s)
	if s.NoFit != "" {
		return
	}
	lags := m.corrected()
	s.Stream, s.Restarts = true, m.restarts
	s.PieceRate, s.Audience = float64(m.measured)/m.running.Seconds(), 1+lags.sum()/float64(m.measured)
	if s.Audience == 1 {
		s.NoFit = "no piece is asked for twice"
		return
	}
	s.setLags(lags, s.Audience)
	s.Omega = s.PieceRate * s.LagLength
}

// doubt says why the channel is not taken for a live stream, if it is not.
func (m *lagMeter) doubt(s *Stats) string {
	measured := float64(m.measured)
	requests := measured + m.lags.sum()
	switch {
	case s.Seconds < 3*minPatience.Seconds() || m.born < 2*minEdgeSteps:
		return "too short to tell whether it is a live stream"
	case m.measured < minEdgeSteps || m.running <= 0 || m.measured < m.born/4:
		return "not a live stream: new pieces do not come in order"
	case requests < float64(s.Requests)/4:
		return "not a live stream, or too short: most requests are for old pieces"
	case m.squares*measured > maxUnevenness*requests*requests:
		return "not a live stream: some pieces are far more popular than others"
	case m.corrected().empirical().Quantile(0.9) > 0.6*s.Seconds/float64(m.restarts+1):
		return "not a live stream, or too short: pieces do not go stale"
	}
	return ""
}
