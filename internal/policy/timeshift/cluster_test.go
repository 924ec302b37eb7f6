package timeshift

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"slwcache/pieces"
)

// node is a cache with one live viewer on each channel that it has a feed for.
type node struct {
	*Cache
	feeds   map[Key]*feed
	viewers map[Key]*Viewer
	said    []Summary // one for each second
}

// group is nodes whose summaries reach each other late.
type group struct {
	nodes []*node
	now   time.Duration
}

func newGroup(size int, config Config) *group {
	g := &group{}
	for i := range size {
		config.Name = fmt.Sprint("n", i)
		g.nodes = append(g.nodes, &node{Cache: New(config), feeds: map[Key]*feed{}, viewers: map[Key]*Viewer{}})
	}
	return g
}

func keyed(key Key) Programme {
	return Programme{Channel: pieces.Channel(key), End: time.Hour, Key: key}
}

func (n *node) watch(now time.Duration, key Key, relayed bool) {
	if n.feeds[key] == nil {
		f := open(n.Cache, now, keyed(key), 0)
		f.tail, f.head = now, now
		f.SetSource(Source{From: now, Live: true, Relayed: relayed})
		n.feeds[key], n.viewers[key] = f, f.Watch(now)
	}
}

// gossip gives each node the others' summaries of so many seconds ago.
func (g *group) gossip(age func() int) {
	for _, n := range g.nodes {
		n.said = append(n.said, n.Summary())
	}
	for _, n := range g.nodes {
		var others []Peer
		for _, other := range g.nodes {
			if other != n {
				others = append(others, Peer{other.config.Name, other.said[max(len(other.said)-1-age(), 0)]})
			}
		}
		n.SetPeers(g.now, others)
	}
}

func fresh() int { return 0 }

func (g *group) second(age func() int) {
	g.gossip(age)
	for _, n := range g.nodes {
		for key := range Key(len(n.feeds) + 10) {
			if f := n.feeds[key]; f != nil {
				n.viewers[key].Move(f.head)
				run(g.now, g.now+second, f)
			}
		}
	}
	g.now += second
}

// distinct counts the pieces that any node has. All windows end now.
func (g *group) distinct(channels int) (count int) {
	for key := range Key(channels) {
		tail := g.now
		for _, n := range g.nodes {
			tail = min(tail, n.feeds[key+1].tail)
		}
		count += int((g.now - tail) / second)
	}
	return count
}

func (g *group) owners(key Key) (watching, keeping int) {
	for _, n := range g.nodes {
		if f := n.feeds[key]; f != nil {
			if watching++; f.owner == nil {
				keeping++
			}
		}
	}
	return watching, keeping
}

func TestThreeNodesHoldMoreThanOne(t *testing.T) {
	const capacity = 90
	for _, mode := range []Mode{CfE, CfS, CfA} {
		for channels := 3; channels <= 6; channels++ {
			for _, interval := range []time.Duration{10 * second, time.Hour} {
				g := newGroup(3, Config{Capacity: capacity, Mode: mode, Interval: interval})
				// The worst start: one node fetches every channel.
				for i, n := range g.nodes {
					for key := range Key(channels) {
						n.watch(0, key+1, i > 0)
					}
				}
				for range 3 * capacity {
					g.second(func() int { return 2 })
				}
				if times := float64(g.distinct(channels)) / capacity; (times >= 2.5) != (mode != CfA) {
					t.Errorf("%s, %d channels, Δ of %s: %.2f times one node's pieces", mode, channels, interval, times)
				}
			}
		}
	}
}

func TestEachChannelHasOneOwner(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const channels = 5
		config := Config{Capacity: rapid.Int64Range(1, 60).Draw(t, "capacity"), Mode: rapid.SampledFrom([]Mode{CfE, CfS}).Draw(t, "mode")}
		g := newGroup(rapid.IntRange(2, 5).Draw(t, "nodes"), config)
		for step := range 60 {
			for step < 10 && rapid.IntRange(0, 3).Draw(t, "another viewer") > 0 {
				n := rapid.SampledFrom(g.nodes).Draw(t, "node")
				n.watch(g.now, Key(rapid.IntRange(1, channels).Draw(t, "channel")), rapid.Bool().Draw(t, "relayed"))
			}
			g.second(func() int { return rapid.IntRange(0, 2).Draw(t, "age") })
			for key := range Key(channels) {
				if watching, keeping := g.owners(key + 1); watching > 0 && (keeping == 0 || step >= 50 && keeping > 1) {
					t.Fatalf("at %s, %d of %d nodes keep channel %d", g.now, keeping, watching, key+1)
				}
			}
			for _, n := range g.nodes {
				if n.Used() > config.Capacity {
					t.Fatalf("%d of %d bytes are used", n.Used(), config.Capacity)
				}
			}
		}
	})
}

func TestTwinsAndALostOwner(t *testing.T) {
	g := newGroup(2, Config{Capacity: 100, Mode: CfS})
	for _, n := range g.nodes {
		n.watch(0, 1, false)
	}
	for range 10 {
		g.second(fresh)
	}
	first, other := g.nodes[0].feeds[1], g.nodes[1].feeds[1]
	if first.Twin() != "" || other.Twin() != "n0" || first.Copy() || !other.Copy() || other.Wanted() {
		t.Errorf("twins %q and %q, copies %t and %t", first.Twin(), other.Twin(), first.Copy(), other.Copy())
	}
	if a, b := g.nodes[0].Used(), g.nodes[1].Used(); a != 10 || b != transitPieces {
		t.Errorf("the owner has %d pieces, and the other %d", a, b)
	}
	g.nodes = g.nodes[1:]
	for range 10 {
		g.second(fresh)
	}
	if used := g.nodes[0].Used(); other.Copy() || used != 10+transitPieces {
		t.Errorf("left alone, it has %d pieces", used)
	}
}

func TestCopiesUseOnlyWhatUniqueWindowsLeave(t *testing.T) {
	g := newGroup(2, Config{Capacity: 40})
	for i, n := range g.nodes {
		n.watch(0, 1, i != 0)
		n.watch(0, 2, i != 1)
	}
	own, copied := g.nodes[0].feeds[1], g.nodes[0].feeds[2]
	for g.now < 35*second {
		if g.second(fresh); own.tail != 0 || (copied.tail == 0) != (g.now <= 20*second) {
			t.Fatalf("at %s, its own window begins at %s and the copy at %s", g.now, own.tail, copied.tail)
		}
	}
}

func TestRoutes(t *testing.T) {
	for _, mode := range []Mode{CfE, CfS, CfA} {
		g := newGroup(3, Config{Capacity: 100, Mode: mode})
		g.nodes[0].watch(0, 1, true)
		g.nodes[1].watch(0, 1, false)
		for range 10 {
			g.second(fresh)
		}
		g.gossip(fresh)
		want := func(from int, key Key, position time.Duration, way Way, nodes ...string) {
			t.Helper()
			if got, node := g.nodes[from].Route(key, position); got != way || !slices.Contains(nodes, node) {
				t.Errorf("%s: n%d sends %d at %s by way %d to %q", mode, from, key, position, got, node)
			}
		}
		want(1, 1, 5*second, Here, "")
		want(0, 1, Live, Here, "")
		want(2, 1, Live, ToWindow, "n1") // not to the nearer relay
		want(2, 0, Live, ToOrigin, "")
		if mode == CfE {
			want(1, 2, 0, ToRoom, "n0", "n2")
		} else {
			want(1, 2, 0, ToOrigin, "")
		}
		if mode != CfA {
			want(2, 1, 5*second, ToWindow, "n1") // not to the nearer copy
		}
	}
}

func TestFirstViewersAgreeOnWhoFetches(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := newGroup(rapid.IntRange(1, 6).Draw(t, "nodes"), Config{Capacity: 100, Mode: Mode(rapid.IntRange(0, 2).Draw(t, "mode"))})
		g.gossip(fresh)
		rapid.SampledFrom(g.nodes).Draw(t, "busy").watch(0, 1, false) // the others have yet to hear
		key, fetchers := KeyOf(rapid.String().Draw(t, "channel")), map[string]bool{}
		for _, n := range g.nodes {
			way, node := n.Route(key, Live)
			if way == ToOrigin {
				node = n.config.Name
			}
			fetchers[node] = true
		}
		if len(fetchers) != 1 {
			t.Fatalf("%v fetch the channel", fetchers)
		}
	})
}

func TestWindowEndsWithItsProgramme(t *testing.T) {
	g := newGroup(2, Config{Capacity: 100, Mode: CfS})
	run(0, 10*second, open(g.nodes[0].Cache, 0, Programme{End: 10 * second, Key: 1}))
	g.gossip(fresh)
	if way, _ := g.nodes[1].Route(1, 10*second); way != ToOrigin {
		t.Errorf("the next programme goes by way %d", way)
	}
}

func TestSummaryIsBounded(t *testing.T) {
	c := New(Config{Capacity: 1000})
	for key := range Key(2 * maxSpans) {
		f := open(c, 0, keyed(key+1))
		if run(0, second, f); key < maxSpans {
			f.Finish()
		}
	}
	data := c.Summary().Encode()
	s, err := ParseSummary(data)
	if err != nil || len(data) > 16<<10 || s.feeds() != maxSpans || !slices.Equal(s.spans, c.Summary().spans) {
		t.Errorf("%d bytes name %d feeds: %v", len(data), s.feeds(), err)
	}
	if _, err := ParseSummary(data[:len(data)-1]); err == nil {
		t.Error("a summary that is cut short was read")
	}
}

func FuzzParseSummary(f *testing.F) {
	n := newGroup(1, Config{Capacity: 10}).nodes[0]
	n.watch(0, 1, false)
	f.Add(n.Summary().Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := ParseSummary(data)
		if err != nil {
			return
		}
		if again, err := ParseSummary(s.Encode()); err != nil || !bytes.Equal(again.Encode(), s.Encode()) {
			t.Fatalf("it does not survive encoding: %v", err)
		}
		n := newGroup(1, Config{Capacity: 10}).nodes[0]
		n.watch(0, 1, true)
		n.SetPeers(time.Minute, []Peer{{"other", s}})
		n.Route(2, 0)
		run(0, 20*second, n.feeds[1])
	})
}

func TestModeNames(t *testing.T) {
	for _, mode := range []Mode{CfE, CfS, CfA} {
		if got, err := ParseMode(mode.String()); got != mode || err != nil {
			t.Errorf("%s is read as %s: %v", mode, got, err)
		}
	}
	if _, err := ParseMode("all"); err == nil {
		t.Error("an unknown mode was read")
	}
}
