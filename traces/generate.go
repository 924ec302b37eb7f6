package traces

import (
	"io"
	"math"
	"slices"
	"strconv"
	"time"

	"slwcache/pieces"
)

// The generator's times are whole microseconds.
const (
	microsPerSecond = 1_000_000
	burstGap        = 500_000 // from a second's first burst to its other
	burstJitter     = 50_000  // either way, and it does not add up
	requestGap      = 500     // the most between requests of a burst, at the paper's rate
	longestBurst    = 100 * requestGap
	tickBits        = 16 // time is cut into ticks of 2¹⁶ µs, each sorted alone
)

// Generator is a Reader of a workload's requests. Its memory depends on the
// audience, not on the duration.
type Generator struct {
	w       Workload
	end     int64
	gap     int64   // requestGap, less at higher rates
	leaving float64 // the chance that a viewer leaves after a second
	random  splitMix
	streams []liveStream

	slots      []slot
	due        []int64 // each slot's next burst, apart so that a scan is quick
	lastViewer uint32

	tick    int64       // the next to be sorted
	ahead   [][]planned // a ring of ticks to come
	spare   []planned
	current []planned // the tick before, sorted
	read    int       // of current
}

// slot is a place in the audience, which one viewer after another takes.
type slot struct {
	at         playhead
	lag        int64
	next, rest uint64 // the pieces of this second not yet asked for
	viewer     uint32
	channel    uint16 // counts from 0
	inSecond   bool   // the first burst is over
}

// planned is a request within a tick.
type planned struct {
	piece           uint64
	viewer          uint32
	channel, offset uint16
}

// Generate starts a workload. The same workload gives the same requests.
// Channels, viewers and pieces count from 1.
func Generate(w Workload) (*Generator, error) {
	if err := w.Validate(); err != nil {
		return nil, err
	}
	g := &Generator{
		w: w, end: w.Duration.Microseconds(), random: splitMix(splitMix(w.Seed).nth(1)),
		gap: int64(math.Ceil(requestGap * min(1, paperRate/w.Rate))),
	}
	if w.Stay > 0 {
		g.leaving = 1 / w.Stay.Seconds()
	}
	// A gap is at least 1 µs, which lengthens bursts at the highest rates.
	reach := w.Disorder.Microseconds() + longestBurst + 2*int64(w.Rate)
	ticks := 2
	for int64(ticks) < reach>>tickBits+2 {
		ticks *= 2
	}
	g.ahead = make([][]planned, ticks)
	for c, viewers := range w.Audience() {
		g.streams = append(g.streams, newLiveStream(w, g.random.next()))
		for range viewers {
			s := slot{channel: uint16(c)}
			g.join(&s, math.MinInt64/2)
			g.slots, g.due = append(g.slots, s), append(g.due, g.burstTime(&s))
		}
	}
	return g, nil
}

// join gives a slot a new viewer, whose first burst is no earlier than now.
func (g *Generator) join(s *slot, now int64) {
	g.lastViewer = g.lastViewer%math.MaxUint32 + 1
	s.viewer = g.lastViewer
	s.lag = int64(min(max(g.w.Lag.Quantile(g.random.chance()), -maxLag), maxLag) * microsPerSecond)
	second := (now+burstJitter-s.lag)/microsPerSecond + 1
	g.streams[s.channel].seek(&s.at, max(second, 0))
}

func (g *Generator) burstTime(s *slot) int64 {
	at := s.at.second*microsPerSecond + s.lag + g.random.upTo(2*burstJitter) - burstJitter
	if s.inSecond {
		at += burstGap
	}
	return at
}

// burst plans a slot's requests from now on, and returns when it is next due.
func (g *Generator) burst(s *slot, now int64) int64 {
	stream := &g.streams[s.channel]
	if !s.inSecond {
		s.next, s.rest = stream.group(s.at)
		g.ask(s, now, s.rest-s.rest/3)
	} else {
		g.ask(s, now, s.rest)
		stream.seek(&s.at, s.at.second+1)
		if g.leaving > 0 && g.random.chance() < g.leaving {
			g.join(s, now)
		}
	}
	s.inSecond = !s.inSecond
	return g.burstTime(s)
}

func (g *Generator) ask(s *slot, now int64, count uint64) {
	random, disorder, mask := g.random, g.w.Disorder.Microseconds(), int64(len(g.ahead)-1)
	for piece := s.next; piece < s.next+count; piece++ {
		at := now
		if disorder > 0 {
			at += random.upTo(disorder)
		}
		if at >= 0 && at < g.end { // a viewer with a negative lag started before the trace
			tick := &g.ahead[at>>tickBits&mask]
			*tick = append(*tick, planned{piece, s.viewer, s.channel, uint16(at)})
		}
		now += 1 + random.upTo(g.gap)
	}
	g.random, s.next, s.rest = random, s.next+count, s.rest-count
}

// advance makes the next tick the current one.
func (g *Generator) advance() {
	end := (g.tick + 1) << tickBits
	for i, due := range g.due {
		for due < end {
			due = g.burst(&g.slots[i], due)
			g.due[i] = due
		}
	}
	tick := &g.ahead[g.tick%int64(len(g.ahead))]
	g.current, g.read, *tick = *tick, 0, g.current[:0]
	g.tick++
	if n := len(g.current); n > 1 {
		g.spare = slices.Grow(g.spare[:0], n)[:n]
		sortByOffset(g.current, g.spare)
	}
}

// sortByOffset is a stable radix sort.
func sortByOffset(list, spare []planned) {
	var low, high [256]int32
	for i := range list {
		low[uint8(list[i].offset)]++
		high[list[i].offset>>8]++
	}
	var lowSum, highSum int32
	for i := range low {
		low[i], lowSum = lowSum, lowSum+low[i]
		high[i], highSum = highSum, highSum+high[i]
	}
	for _, p := range list {
		spare[low[uint8(p.offset)]] = p
		low[uint8(p.offset)]++
	}
	for _, p := range spare {
		list[high[p.offset>>8]] = p
		high[p.offset>>8]++
	}
}

// Read implements Reader.
func (g *Generator) Read(batch []Request) (int, error) {
	n := 0
	for n < len(batch) {
		if g.read == len(g.current) {
			if g.tick<<tickBits < g.end {
				g.advance()
				continue
			}
			if n == 0 {
				return 0, io.EOF
			}
			break
		}
		start := (g.tick - 1) << tickBits
		take := min(len(batch)-n, len(g.current)-g.read)
		out := batch[n : n+take]
		for i, p := range g.current[g.read : g.read+take] {
			r := &out[i]
			r.Time = time.Duration(start+int64(p.offset)) * time.Microsecond
			r.Piece, r.Size, r.Channel, r.Viewer = p.piece, g.w.PieceSize, pieces.Channel(p.channel)+1, p.viewer
		}
		n, g.read = n+take, g.read+take
	}
	return n, nil
}

// Progress is the share of the duration generated so far, from 0 to 1.
func (g *Generator) Progress() float64 {
	return min(float64(g.tick<<tickBits)/float64(max(g.end, 1)), 1)
}

// ChannelName implements Names: a channel's name is its rank.
func (g *Generator) ChannelName(c pieces.Channel) string { return strconv.FormatUint(uint64(c), 10) }

// ViewerName implements Names: a viewer's name is its number.
func (g *Generator) ViewerName(v uint32) string { return strconv.FormatUint(uint64(v), 10) }
