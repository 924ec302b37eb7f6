package study

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"slwcache/internal/cluster"
	"slwcache/internal/policy/labels"
)

const (
	gossipTick     = 10 * time.Millisecond
	longestTrip    = 8 // steps; scatter's places are nearer than this
	packetLoss     = 0.01
	maxSettling    = 30 * time.Minute
	udpHeaders     = 28
	noOne          = -1
	membershipNews = 0 // in a message's place for a stage
)

// message is a member's report of its progress, or the news of a change of members.
type message struct {
	about    int16
	progress progress
}

// delivery is a message on its way. One with an asker must be answered.
type delivery struct {
	to, asker int16
	message
}

// gossiper is what a node's membership layer knows.
type gossiper struct {
	heard   []progress // by member
	reached [chosen + 1]int
	queue   [][]message // memberlist's, by the times sent
	awaited []int16     // may still list some whose choice has been heard
	phase   int
	begun   bool // whether it knows of the change of members
	news    int  // how often it has yet to pass that on
	settled bool
}

// epidemic carries one run of the allocation as a cluster does: reports spread
// by memberlist's gossip and on its probes, and nodes ask for those they lack.
type epidemic struct {
	r         *rand.Rand
	distance  func(a, b int) float64
	advance   func(i int, g *gossiper) progress // moves a node on, by what it has heard
	nodes     []gossiper
	sizes     [chosen + 1]int
	repeats   int
	flying    [longestTrip][]delivery
	packet    []message
	sentTimes []int
	step      int
	unsettled int
	lastSent  int // the latest step in which a message was sent
	took      time.Duration
	bytes     float64
	bytesThen float64 // when the last node settled
}

func steps(d time.Duration) int { return int(d / gossipTick) }

func newEpidemic(seed uint64, n int, distance func(a, b int) float64, advance func(int, *gossiper) progress) *epidemic {
	e := &epidemic{
		r: rand.New(rand.NewPCG(seed, uint64(n))), distance: distance, advance: advance, unsettled: n,
		nodes: make([]gossiper, n), repeats: cluster.RetransmitMult * int(math.Ceil(math.Log10(float64(n+1)))),
	}
	e.sizes[membershipNews] = memberStateSize()
	for p := advertised; p <= chosen; p++ {
		e.sizes[p] = cluster.ReportSize(sampleName, maxLabels, labels.Stage(p-1))
	}
	for i := range e.nodes {
		g := &e.nodes[i]
		g.heard, g.queue, g.phase = make([]progress, n), make([][]message, e.repeats), e.r.IntN(steps(pushPullInterval(n)))
		for j := range n {
			if j != i {
				g.awaited = append(g.awaited, int16(j))
			}
		}
	}
	return e
}

// run starts with one node that knows of a change, or with all if first is
// noOne. It ends when all have settled and the gossip has died down.
func (e *epidemic) run(ctx context.Context, first int) error {
	for i := range e.nodes {
		e.nodes[i].begun = first == noOne
	}
	if first != noOne {
		e.hear(first, message{})
	}
	for ; e.unsettled > 0 || e.step-e.lastSent <= steps(cluster.GossipInterval); e.step++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		if e.step > steps(maxSettling) {
			return fmt.Errorf("%d of %d nodes have not settled after %v", e.unsettled, len(e.nodes), maxSettling)
		}
		due := &e.flying[e.step%longestTrip]
		for _, d := range *due {
			e.hear(int(d.to), d.message)
			if d.asker != noOne {
				e.tell(int(d.to), int(d.asker), noOne)
			}
		}
		*due = (*due)[:0]
		for i := range e.nodes {
			e.act(i)
		}
	}
	return nil
}

func (e *epidemic) hear(i int, m message) {
	switch g := &e.nodes[i]; {
	case m.progress == membershipNews && !g.begun:
		g.begun, g.news = true, e.repeats
	case m.progress > g.heard[m.about]:
		for ; g.heard[m.about] < m.progress; g.heard[m.about]++ {
			g.reached[g.heard[m.about]+1]++
		}
		g.queue[0] = append(g.queue[0], m)
	}
}

// act is one node's work in one step.
func (e *epidemic) act(i int) {
	g, n := &e.nodes[i], len(e.nodes)
	due := func(interval time.Duration) bool { return (e.step+g.phase)%steps(interval) == 0 }
	if g.begun && !g.settled {
		if p := e.advance(i, g); p > g.heard[i] {
			e.hear(i, message{int16(i), p})
		}
		g.settled = g.reached[chosen] == n
		if g.settled {
			e.unsettled, e.took, e.bytesThen = e.unsettled-1, time.Duration(e.step)*gossipTick, e.bytes
		} else if due(cluster.RepairInterval) {
			e.askAwaited(i)
		}
	}
	if due(cluster.GossipInterval) {
		for range cluster.GossipFanOut {
			e.gossip(i, e.other(i), 0)
		}
	}
	if due(cluster.ProbeInterval) {
		j := e.other(i)
		e.gossip(i, j, pingSize())
		e.gossip(j, i, ackSize())
		if p := e.nodes[j].heard[j]; p >= advertised {
			e.send(j, i, noOne, message{int16(j), p})
		}
	}
	if !g.begun && due(pushPullInterval(n)) && e.nodes[e.other(i)].begun {
		e.hear(i, message{})
	}
}

func (e *epidemic) other(i int) int { return (i + 1 + e.r.IntN(len(e.nodes)-1)) % len(e.nodes) }

func (e *epidemic) askAwaited(i int) {
	g := &e.nodes[i]
	for asked := 0; asked < min(cluster.GossipFanOut, len(g.awaited)); {
		pick, last := asked+e.r.IntN(len(g.awaited)-asked), len(g.awaited)-1
		j := g.awaited[pick]
		if g.heard[j] == chosen {
			g.awaited[pick], g.awaited = g.awaited[last], g.awaited[:last]
			continue
		}
		g.awaited[pick], g.awaited[asked] = g.awaited[asked], j
		e.tell(i, int(j), i)
		asked++
	}
}

// tell sends a node's own report in a packet of its own.
func (e *epidemic) tell(from, to, asker int) {
	if p := e.nodes[from].heard[from]; p >= advertised {
		e.bytes += float64(packetSize(e.sizes[p]))
		e.send(from, to, asker, message{int16(from), p})
	}
}

// gossip fills a packet with the messages that have been sent least, the newest
// first. If it rides on a probe, only what it adds is counted.
func (e *epidemic) gossip(from, to, probe int) {
	g, room := &e.nodes[from], cluster.PacketSize-cluster.PacketOverhead-probe
	full := room
	e.packet, e.sentTimes = e.packet[:0], e.sentTimes[:0]
	if g.news > 0 {
		g.news--
		room -= e.sizes[membershipNews] + cluster.MessageOverhead
		e.packet, e.sentTimes = append(e.packet, message{}), append(e.sentTimes, e.repeats)
	}
	for times, q := range g.queue {
		for ; len(q) > 0 && room >= e.sizes[chosen]+cluster.MessageOverhead; q = q[:len(q)-1] {
			if m := q[len(q)-1]; m.progress == g.heard[m.about] { // or a later report has replaced it
				room -= e.sizes[m.progress] + cluster.MessageOverhead
				e.packet, e.sentTimes = append(e.packet, m), append(e.sentTimes, times+1)
			}
		}
		g.queue[times] = q
	}
	if len(e.packet) == 0 {
		return
	}
	for i, m := range slices.Backward(e.packet) {
		if times := e.sentTimes[i]; times < e.repeats {
			g.queue[times] = append(g.queue[times], m)
		}
	}
	e.bytes, e.lastSent = e.bytes+float64(full-room), e.step
	if probe == 0 {
		e.bytes += float64(packetSize(0))
	}
	e.send(from, to, noOne, e.packet...)
}

func (e *epidemic) send(from, to, asker int, packet ...message) {
	if e.r.Float64() < packetLoss {
		return
	}
	trip := 1 + steps(time.Duration(e.distance(from, to)*float64(time.Millisecond)))
	due, g := &e.flying[(e.step+trip)%longestTrip], &e.nodes[to]
	for _, m := range packet {
		if asker != noOne || m.progress == membershipNews || m.progress > g.heard[m.about] {
			*due = append(*due, delivery{int16(to), int16(asker), m})
		}
	}
}
