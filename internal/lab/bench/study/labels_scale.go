package study

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"slwcache/internal/cluster"
	"slwcache/internal/policy/labels"
)

// progress counts the stages of a run that a node has reached.
type progress uint8

const (
	advertised progress = iota + 1
	released
	chosen
)

// allocation is a run of the cluster's own nodes. A copy of the gossip for each
// of 1000 would take half a gigabyte, so they share one, and a node is let step
// only once the messages that it waits for have reached it. What it then says
// does not depend on what else it has heard.
type allocation struct {
	names   []string
	place   map[string]int
	nodes   []*labels.Node
	gossip  *labels.Gossip
	adverts []labels.Message
	rivals  [][]int // those whose turn comes first; nil until all have advertised
	granter []int
	labels  map[string]int
}

func newAllocation(names []string, distance func(a, b int) float64, previous map[string]int) *allocation {
	a := &allocation{
		names: names, place: map[string]int{}, gossip: labels.NewGossip(), labels: map[string]int{},
		adverts: make([]labels.Message, len(names)), granter: slices.Repeat([]int{noOne}, len(names)),
	}
	for i, name := range names {
		old, ok := previous[name]
		if !ok {
			old = labels.None
		}
		a.place[name], a.nodes = i, append(a.nodes, labels.NewNode(name, maxLabels, old, peersOf(i, names, distance)))
		a.nodes[i].SetPreviousLabels(previous)
	}
	return a
}

func peersOf(i int, names []string, distance func(a, b int) float64) []labels.Peer {
	peers := make([]labels.Peer, 0, len(names))
	for j, name := range names {
		if j != i {
			peers = append(peers, labels.Peer{ID: name, Distance: distance(i, j)})
		}
	}
	return peers
}

func (a *allocation) advance(i int, g *gossiper) progress {
	p := g.heard[i]
	for ; a.mayStep(i, p, g); p++ {
		m, ok := a.nodes[i].Step(a.gossip)
		if !ok {
			break
		}
		a.gossip.Hear(m)
		for name := range m.Grants {
			a.granter[a.place[name]] = i
		}
		switch m.Stage {
		case labels.Advert:
			a.adverts[i] = m
		case labels.Choice:
			a.labels[m.From] = m.Label
		case labels.Release:
		}
	}
	return p
}

func (a *allocation) mayStep(i int, p progress, g *gossiper) bool {
	if p == 0 || p == chosen {
		return p == 0
	}
	if by := a.granter[i]; p == released && (by == i || by != noOne && g.heard[by] >= released) {
		return true
	}
	others := g.reached[p]
	if g.heard[i] >= p {
		others--
	}
	if others < len(a.names)-1 {
		return false
	}
	if a.rivals == nil {
		a.findRivals()
	}
	return !slices.ContainsFunc(a.rivals[i], func(j int) bool { return g.heard[j] <= p })
}

func (a *allocation) findRivals() {
	nearTo := map[string][]int{}
	for i, m := range a.adverts {
		for _, name := range m.Near {
			nearTo[name] = append(nearTo[name], i)
		}
	}
	a.rivals = make([][]int, len(a.names))
	for i, m := range a.adverts {
		for _, name := range m.Near {
			for _, j := range nearTo[name] {
				if labels.CompareTurns(a.adverts[j], m) < 0 {
					a.rivals[i] = append(a.rivals[i], j)
				}
			}
		}
	}
}

// settling is the outcome of one run.
type settling struct {
	labels         map[string]int
	seconds, moved float64
	bytes, rate    float64 // for each node: in all, and in a second until settled
}

func settle(ctx context.Context, seed uint64, names []string, distance func(a, b int) float64, previous map[string]int) (settling, error) {
	a, first := newAllocation(names, distance, previous), 0
	if previous == nil {
		first = noOne
	}
	e := newEpidemic(seed, len(names), distance, a.advance)
	err := e.run(ctx, first)
	moved := labels.Outcome{Labels: a.labels}.Moved(previous)
	n, seconds := float64(len(names)), e.took.Seconds()
	return settling{labels: a.labels, seconds: seconds, moved: float64(moved), bytes: e.bytes / n, rate: e.bytesThen / n / seconds}, err
}

// LabelsNodes lists the sizes of cluster that are simulated by default.
func LabelsNodes() []int { return []int{10, 100, 1000} }

const maxSizes = 8

// ValidateNodes starts each error with the name of the option.
func ValidateNodes(sizes []int) error {
	if len(sizes) < 1 || len(sizes) > maxSizes {
		return fmt.Errorf("nodes: give 1 to %d sizes, not %d", maxSizes, len(sizes))
	}
	for _, n := range sizes {
		if n < 3 || n > cluster.MaxMembers {
			return fmt.Errorf("nodes: %d is not from 3 to %d", n, cluster.MaxMembers)
		}
	}
	return nil
}

// scaleTable starts n nodes, kills the last, and lets it join again.
func scaleTable(ctx context.Context, seed uint64, sizes []int) (Table, error) {
	t := Table{Number: 3, Title: "nodes", Rows: rowsOf(Number,
		"Steady: membership, B/s", "Steady: windows, B/s", "Cold start: seconds", "Death: seconds", "Death: labels moved",
		"Join: seconds", "Join: labels moved", "Join: kB in all", "Join: B/s until settled")}
	for _, n := range sizes {
		names, distance := scatter(seed, n)
		var runs [3]settling
		var previous map[string]int
		for i, members := range [][]string{names, names[:n-1], names} {
			var err error
			if runs[i], err = settle(ctx, seed, members, distance, previous); err != nil {
				return Table{}, err
			}
			previous = runs[i].labels
		}
		cold, death, join := runs[0], runs[1], runs[2]
		t.addColumn(fmt.Sprint(n), new(membershipRate(n)), new(windowsRate(n)), &cold.seconds, &death.seconds, &death.moved,
			&join.seconds, &join.moved, new(join.bytes/1000), &join.rate)
	}
	return t, nil
}

const (
	sampleName     = "10.20.130.1:7946"
	sampleAnnounce = 200 // bytes of windows, once a second
	// streamOverhead is each side's bytes to open and close a connection with TLS,
	// as measured between real nodes.
	streamOverhead = 2300
)

func packetSize(payload int) int { return udpHeaders + cluster.PacketOverhead + payload }

// memberlist's messages are MessagePack maps: a type byte, a length byte, and
// for each field its name and value, each after a length byte.
func packedSize(fields map[string]int) int {
	size := 2
	for name, value := range fields {
		size += 2 + len(name) + value
	}
	return size
}

func pingSize() int {
	return packedSize(map[string]int{"SeqNo": 2, "Node": len(sampleName), "SourceAddr": 4, "SourcePort": 2, "SourceNode": len(sampleName)})
}

func ackSize() int {
	return packedSize(map[string]int{"SeqNo": 2, "Payload": 2 + cluster.AckSize(sampleName, maxLabels)})
}

func memberStateSize() int {
	return packedSize(map[string]int{
		"Name": len(sampleName), "Addr": 4, "Port": 2, "Meta": cluster.MetaSize(), "Incarnation": 0, "State": 0, "Vsn": 6,
	})
}

// pushPullInterval grows as memberlist's does: by itself at each doubling above 32.
func pushPullInterval(n int) time.Duration {
	return cluster.PushPullInterval * time.Duration(1+max(0, math.Ceil(math.Log2(float64(n)/32))))
}

// membershipRate is the bytes that a node sends in a quiet second. On average
// it answers as many probes and exchanges of the member list as it begins.
func membershipRate(n int) float64 {
	probes := float64(packetSize(pingSize())+packetSize(ackSize())) / cluster.ProbeInterval.Seconds()
	return probes + 2*float64(streamOverhead+n*memberStateSize())/pushPullInterval(n).Seconds()
}

func windowsRate(n int) float64 {
	return float64(min(n-1, cluster.WindowPeers) * packetSize(cluster.WindowsSize(sampleName, sampleAnnounce)))
}
