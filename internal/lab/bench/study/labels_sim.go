package study

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"slwcache/internal/policy/labels"
	"slwcache/pieces"
	"slwcache/slw"
)

const (
	routerChunks = 130
	shiftServers = 5
)

// backbone is a map with servers and clients on it.
type backbone struct {
	names    []string
	distance [][]float64
	hops     [][]int // links on the shortest path
	toServer []float64
	uplink   []int                  // the next hop to the nearest server, or -1 at one
	access   []int                  // the routers that have clients
	settled  map[int]labels.Outcome // by the number of labels
}

// newBackbone puts clients on the less connected half of the routers. Servers go
// on the more connected quarter, each as far as can be from those before it.
func newBackbone(t *Topology) *backbone {
	order := t.byDegree()
	b := &backbone{names: t.names, access: order[len(order)/2:], settled: map[int]labels.Outcome{}}
	for i := range t.names {
		row, next := t.pathsTo(i)
		hops := make([]int, len(next))
		for from := range next {
			for at := from; at != i; at = next[at] {
				hops[from]++
			}
		}
		b.distance, b.hops = append(b.distance, row), append(b.hops, hops)
	}
	var servers []int
	for next := order[0]; len(servers) < shiftServers; {
		servers = append(servers, next)
		b.toServer, b.uplink = t.pathsTo(servers...)
		for _, r := range order[:max(shiftServers, len(order)/4)] {
			if b.toServer[r] > b.toServer[next] {
				next = r
			}
		}
	}
	return b
}

// labelled allocates k labels once for all models: on a large map that costs more than a run.
func (b *backbone) labelled(k int) labels.Outcome {
	if _, known := b.settled[k]; !known {
		b.settled[k] = labels.Settle(k, b.names, func(i, j int) float64 { return b.distance[i][j] }, nil)
	}
	return b.settled[k]
}

type chunkRouter struct {
	store  slw.Policy
	owners []int  // the CRT: a router for each label
	seen   []bool // the CCS, by chunkIndex
}

func chunkIndex(id pieces.ID) int { return int(id.Number)*shiftChannels + int(id.Channel) }

// labelRun is the paper's network with k labels.
type labelRun struct {
	*backbone
	routers []chunkRouter
	path    []int
	askOnce bool
	copies  map[pieces.ID]int
	stretch float64 // summed distance over its lower bound

	minutes, requests, served, delay, links float64
}

func newLabelRun(b *backbone, k, minutes int) (*labelRun, error) {
	settled := b.labelled(k)
	s := &labelRun{backbone: b, copies: map[pieces.ID]int{}, minutes: float64(minutes), stretch: 1}
	if settled.LowerBound > 0 {
		s.stretch = settled.Distance / settled.LowerBound
	}
	for _, name := range b.names {
		store, err := slw.New("lru", slw.Config{Capacity: routerChunks, Evict: func(id pieces.ID) {
			if s.copies[id]--; s.copies[id] == 0 {
				delete(s.copies, id)
			}
		}})
		if err != nil {
			return nil, err
		}
		r := chunkRouter{store: store, seen: make([]bool, minutes*shiftChannels)}
		for piece := range uint64(k) {
			r.owners = append(r.owners, slices.Index(b.names, settled.Tables[name].Owner(piece).ID))
		}
		s.routers = append(s.routers, r)
	}
	return s, nil
}

func runLabels(ctx context.Context, b *backbone, k, minutes int, p labelModel, seed uint64) (*labelRun, error) {
	s, err := newLabelRun(b, k, minutes)
	if err != nil {
		return nil, err
	}
	s.askOnce = p.askOnce
	r := rand.New(rand.NewPCG(seed, 0))
	places := r.Perm(shiftClients)
	var clients [shiftClients]shiftClient
	for now := range minutes {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		active := activeClients(now)
		clear(clients[active:])
		for i := range active {
			c := &clients[i]
			if c.left == 0 {
				*c = p.tune(r, i, now)
			}
			s.request(b.access[places[i]*len(b.access)/shiftClients], pieces.ID{Channel: pieces.Channel(c.channel), Number: uint64(c.chunk)})
			c.chunk, c.left = c.chunk+1, c.left-1
		}
	}
	return s, nil
}

// request walks towards a server, turning aside for each owner that may have
// the chunk, but for those that have missed already, as a p-interest tells.
// Every router on the way back hands the chunk to its owner.
func (s *labelRun) request(at int, id pieces.ID) {
	s.requests++
	s.path = s.path[:0]
	label, index := int(id.Number)%len(s.routers[at].owners), chunkIndex(id)
	for mayTurn := true; ; {
		s.path = append(s.path, at)
		r, next := &s.routers[at], s.uplink[at]
		if owner := r.owners[label]; owner == at {
			if r.store.Request(0, id) {
				break
			}
		} else if r.seen[index] && mayTurn && !slices.Contains(s.path, owner) {
			next, mayTurn = owner, !s.askOnce
		}
		if next < 0 {
			s.served++
			break
		}
		s.delay += 2 * s.distance[at][next]
		s.links += float64(s.hops[at][next])
		at = next
	}
	for _, at := range s.path {
		r := &s.routers[at]
		r.seen[index] = true
		if store := s.routers[r.owners[label]].store; !store.Request(0, id) && store.Admit(0, id, 1) {
			s.copies[id]++
		}
	}
}

func (s *labelRun) distinct() float64   { return float64(len(s.copies)) }
func (s *labelRun) serverLoad() float64 { return s.served / s.minutes / shiftServers }
func (s *labelRun) response() float64   { return s.delay / s.requests }
func (s *labelRun) crossed() float64    { return s.links / s.requests }
func (s *labelRun) hitRatio() float64   { return 1 - s.served/s.requests }

const (
	shiftChannels    = 6
	shiftClients     = 200
	programmeMinutes = 60
)

// labelModel is what the paper leaves open, and one rule in which gateways differ.
type labelModel struct {
	name     string
	halfLife float64 // minutes of age in which interest halves
	anywhere bool    // clients start at any minute, not at a programme's first
	even     bool    // channels are equally popular
	askOnce  bool    // a request turns aside for one owner at most
}

// The first is the study's own: with it, 40% of choices are under three hours
// old, the one figure that the paper gives.
var labelModels = []labelModel{
	{name: "4 h", halfLife: 240},
	{name: "1 h", halfLife: 60},
	{name: "16 h", halfLife: 960},
	{name: "64 h", halfLife: 3840},
	{name: "any start", halfLife: 240, anywhere: true},
	{name: "even", halfLife: 240, even: true},
	{name: "ask once", halfLife: 240, askOnce: true},
}

// shiftClient plays one chunk a minute.
type shiftClient struct{ channel, chunk, left int }

// activeClients runs from 20 to 180 and back each day.
func activeClients(minute int) int {
	return int(math.Round(100 - 80*math.Cos(2*math.Pi*float64(minute)/(24*60))))
}

// tune picks what a client watches next. Clients are surfers, viewers and
// leavers in the paper's shares, by their number.
func (p labelModel) tune(r *rand.Rand, client, now int) (c shiftClient) {
	for c.channel = r.IntN(shiftChannels); !p.even && r.IntN(c.channel+1) != 0; { // in proportion to 1/rank
		c.channel = r.IntN(shiftChannels)
	}
	// The remainder of an exponential age is exponential, cut off at the first chunk.
	c.chunk = now - int(r.ExpFloat64()*p.halfLife/math.Ln2)%(now+1)
	if !p.anywhere {
		c.chunk -= c.chunk % programmeMinutes
	}
	switch role := client % 10; {
	case role < 5:
		c.left = 1 + r.IntN(2)
	case role < 9:
		c.left = 2 + r.IntN(59)
	default:
		c.left = 60 + r.IntN(941)
	}
	return c
}
