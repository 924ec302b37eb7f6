package rtsp_test

import (
	"slices"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/auth"

	"slwcache/internal/front"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/testenv"
)

// second is in frames.
const second = 25

func TestClusterFetchesAChannelOnce(t *testing.T) {
	each(t, map[string]timeshift.Mode{"hybrid": timeshift.CfE, "partition": timeshift.CfS, "replicate": timeshift.CfA}, func(w *world, mode timeshift.Mode) {
		o := w.origin(tv{})
		nodes := w.nodes(options{mode: mode}, o, o, o)
		for _, got := range w.watchAll(nodes) {
			got.playsOn(60)
			got.loses(0)
		}
		_, others := w.owner(nodes)
		var all front.Counts
		for _, n := range nodes {
			s := n.Stats()
			all.Add(s.Counts)
			if s.Requests() != 1 || s.Sessions != 1 {
				w.Errorf("a node with one viewer counts %+v", s)
			}
			n.warns()
		}
		if s := others[0].Stats(); o.Sessions() != 1 || s.BytesFetched != 0 || s.BytesFromNeighbours == 0 || all.BytesToNeighbours < all.BytesFetched {
			w.Errorf("%d sessions with the origin; a node without one counts %+v, and all %+v", o.Sessions(), s.Counts, all)
		}
	})
}

func TestClusterPlaysThePastFromAPeer(t *testing.T) {
	each(t, map[string]time.Duration{"same clock": 0, "clock ahead": 1500 * time.Millisecond, "clock behind": -1500 * time.Millisecond}, func(w *world, skew time.Duration) {
		o := w.origin(tv{})
		nodes := w.nodes(options{}, o, o)
		first := nodes[0].record(150)
		asker := w.join(nodes[0].link.members, o, options{skew: skew})
		now := o.now()
		got := asker.open("?shift=3s").play()
		got.startsAt(now-75, o.now()-75)
		got.playsOn(100)
		got.continuous()
		if s := asker.Stats(); s.NeighbourHits != 1 || s.Hits != 1 || s.BytesFetched != 0 {
			w.Errorf("%+v", s.Counts)
		}
		plays := o.Sessions()
		asker.open("").expect(457, "PLAY", asker.clock(first-1000))
		if tries := o.Sessions() - plays; tries != 1 {
			w.Errorf("the origin was asked %d times for one position", tries)
		}
	})
}

func TestClusterOutlivesTheOwner(t *testing.T) {
	each(t, map[string]bool{"killed": true, "cut off": false}, func(w *world, killed bool) {
		o := w.origin(tv{BitRate: 1_000_000})
		nodes := w.nodes(options{}, o, o, o)
		runs := w.watchAll(nodes)
		one, others := w.owner(nodes)
		runs[one].frames(40)
		thaw := func() {}
		if killed {
			one.Close()
			nodes = others
		} else {
			thaw = one.link.Freeze()
		}
		time.Sleep(frames(40))
		w.owner(others)
		lost := map[*node]int{}
		for _, n := range nodes {
			runs[n].reach(o.now() + group)
			runs[n].loses(second)
			lost[n] = runs[n].lost()
		}
		others[0].warns("peer_failed")
		thaw()
		w.owner(nodes)
		for _, n := range nodes {
			runs[n].reach(o.now() + second)
			runs[n].loses(lost[n])
		}
	})
}

// The origin here is a proxy, which can seek and numbers each session's packets afresh.
func TestClusterLosesNothingIfTheOriginCanSeek(t *testing.T) {
	virtual(t, func(w *world) {
		parent := w.rig(tv{KeyInterval: frames(15)}, options{})
		parent.record(20)
		o := parent.origin
		nodes := w.nodes(options{parent: parent}, o, o, o)
		runs := w.watchAll(nodes)
		one, others := w.owner(nodes)
		runs[one].frames(40)
		thaw := one.link.Freeze()
		for _, n := range others {
			runs[n].reach(o.now() + 30)
		}
		thaw()
		w.owner(nodes)
		for _, n := range nodes {
			runs[n].reach(o.now() + 10)
			runs[n].loses(0)
		}
	})
}

// Its session stands still, while it goes on answering its peers.
func TestViewersOfHealthyNodesPlayOnWhenTheOwnerLosesTheOrigin(t *testing.T) {
	each(t, map[string]int{"short groups": group, "long groups": 2 * second}, func(w *world, keyInterval int) {
		o := w.origin(tv{KeyInterval: frames(keyInterval)})
		nodes := w.nodes(options{}, o, o, o)
		runs := w.watchAll(nodes)
		one, others := w.owner(nodes)
		runs[one].frames(40)
		heal := one.host.Cut(o.host)
		for _, wait := range []int{second + keyInterval, 20 * second} {
			time.Sleep(frames(wait))
			for _, n := range others {
				if behind := o.now() - runs[n].last().frame; behind > slack {
					w.Errorf("a viewer is %d frames behind", behind)
				}
				runs[n].loses(second + keyInterval)
			}
		}
		w.owner(others)
		others[0].warns("peer_lost_origin")
		lost := runs[others[0]].lost()
		heal()
		runs[one].reach(o.now() + second)
		w.owner(nodes)
		runs[others[0]].reach(o.now() + second)
		runs[others[0]].loses(lost)
	})
}

func TestShiftedViewerDoesNotWaitForAPeerThatHasLostTheOrigin(t *testing.T) {
	virtual(t, func(w *world) {
		o := w.origin(tv{})
		nodes := w.nodes(options{}, o, o)
		nodes[0].record(1)
		one, others := w.owner(nodes)
		one.record(200)
		got := others[0].open("?shift=5s").play()
		one.host.Cut(o.host)
		time.Sleep(6*time.Second + frames(group))
		if behind := o.now() - got.last().frame; behind > 5*second+group {
			w.Errorf("the viewer is %d frames behind", behind)
		}
		got.playsOn(5 * second)
	})
}

func TestChannelStartsWithinASecondThoughItsOwnerHasNoOrigin(t *testing.T) {
	virtual(t, func(w *world) {
		o := w.origin(tv{Channels: 8})
		nodes := w.nodes(options{}, o, o)
		nodes[0].host.Cut(o.host)
		var waits []time.Duration
		for _, c := range o.Channels {
			began := time.Now()
			nodes[1].dialChannel(c, "").setup().play()
			waits = append(waits, time.Since(began))
		}
		if longest := slices.Max(waits); longest >= time.Second || longest <= frames(group+slack) {
			w.Errorf("viewers waited %v, want under a second, and longer for the other node's channels", waits)
		}
	})
}

// After a freeze, TCP may take seconds to resume the older session.
func TestNodeKeepsTheOriginWhileItsTwinStandsStill(t *testing.T) {
	virtual(t, func(w *world) {
		o := w.origin(tv{})
		nodes := w.nodes(options{}, o, o)
		runs := w.watchAll(nodes)
		one, others := w.owner(nodes)
		other, got := others[0], runs[others[0]]
		got.frames(40)
		heal, thaw := one.host.Cut(o.host), one.link.Freeze()
		got.reach(o.now() + second)
		thaw()
		lost := got.lost()
		time.Sleep(4 * time.Second)
		if behind := o.now() - got.last().frame; behind > slack || other.Stats().Upstream != 1 {
			w.Errorf("%d frames behind, with %d sessions of its own", behind, other.Stats().Upstream)
		}
		heal()
		w.owner(nodes)
		got.reach(o.now() + group)
		got.loses(lost)
	})
}

func TestShiftedViewerOutlivesThePeerThatHeldItsWindow(t *testing.T) {
	virtual(t, func(w *world) {
		o := w.origin(tv{})
		nodes := w.nodes(options{mode: timeshift.CfA}, o, o, o)
		nodes[0].record(1)
		one, others := w.owner(nodes)
		one.record(1)
		others[0].record(125)
		got := others[1].open("?shift=4s").play()
		got.frames(10)
		// Whichever of the two supplies it, the other has the window too.
		supplier := one
		if others[0].Stats().BytesToNeighbours > 0 {
			supplier = others[0]
		}
		supplier.link.Freeze()
		got.frames(70)
		got.loses(0)
		others[1].warns("peer_failed")
	})
}

func TestShiftedViewerMovesAheadIfNobodyElseHasItsWindow(t *testing.T) {
	virtual(t, func(w *world) {
		o := w.origin(tv{})
		nodes := w.nodes(options{mode: timeshift.CfS}, o, o, o)
		nodes[0].record(1)
		one, others := w.owner(nodes)
		one.record(150)
		got := others[1].open("?shift=5s").play()
		got.frames(10)
		one.link.Freeze()
		got.reach(o.now())
		if lost := got.lost(); lost == 0 || others[1].Stats().Jumps != 1 {
			w.Errorf("%d frames lost, %+v", lost, others[1].Stats())
		}
	})
}

func TestNoKeyFrameIsAwaitedIfNoPacketWasMissed(t *testing.T) {
	virtual(t, func(w *world) {
		const long = 100
		o := w.origin(tv{KeyInterval: frames(long)})
		nodes := w.nodes(options{}, o, o)
		runs := w.watchAll(nodes)
		one, others := w.owner(nodes)
		got := runs[others[0]]
		o.SetQuiet(true)
		time.Sleep(frames(group))
		one.Close()
		w.owner(others)
		before := len(got.packets())
		o.SetQuiet(false)
		testenv.Eventually(w, "more packets come", func() bool { return len(got.packets()) > before })
		if a, b := got.packets()[before-1], got.packets()[before]; b.frame%long == 0 || int(b.Timestamp-a.Timestamp) != (b.frame-a.frame)*frameTicks {
			w.Errorf("frame %d follows frame %d, %d ticks on", b.frame, a.frame, b.Timestamp-a.Timestamp)
		}
	})
}

func TestOriginThatIsQuietOrAwayForAllIsNoFaultOfTheOwner(t *testing.T) {
	each(t, map[string]func(*origin, []*node) (undo func()){
		"quiet": func(o *origin, _ []*node) func() {
			o.SetQuiet(true)
			return func() { o.SetQuiet(false) }
		},
		"away": func(o *origin, nodes []*node) func() {
			healA, healB := o.host.Cut(nodes[0].host), o.host.Cut(nodes[1].host)
			return func() { healA(); healB() }
		},
	}, func(w *world, fail func(*origin, []*node) func()) {
		o := w.origin(tv{})
		nodes := w.nodes(options{}, o, o)
		runs := w.watchAll(nodes)
		undo := fail(o, nodes)
		time.Sleep(3 * time.Second)
		undo()
		for n, got := range runs {
			got.reach(o.now() + group)
			n.warns()
		}
		if o.Sessions() != 1 {
			w.Errorf("%d sessions with the origin", o.Sessions())
		}
	})
}

func TestPeerWithAnotherOriginSuppliesNothing(t *testing.T) {
	virtual(t, func(w *world) {
		nodes := w.nodes(options{}, w.origin(tv{Seed: 1}), w.origin(tv{Seed: 2}), w.origin(tv{Seed: 3}))
		runs := w.watchAll(nodes)
		for i, named := range []string{"(n1, n2)", "(n0, n2)", "(n0, n1)"} {
			n := nodes[i]
			runs[n].playsOn(50)
			if s := n.Stats(); s.BytesFromNeighbours+s.BytesToNeighbours > 0 || s.Upstream != 1 || n.log.count(named) != 1 {
				w.Errorf("%+v, and no warning of %s", s, named)
			}
			n.warns("other_origin")
		}
	})
}

func TestPurgedPastDoesNotComeBackFromAPeer(t *testing.T) {
	virtual(t, func(w *world) {
		o := w.origin(tv{})
		nodes := w.nodes(options{}, o, o)
		nodes[0].record(1)
		one, others := w.owner(nodes)
		first, asker := one.record(100), others[0]
		asker.open("").play(one.clock(first + group)).playsOn(5)
		if !asker.Purge(tvPath) {
			w.Error("the channel was not found")
		}
		asker.open("").expect(457, "PLAY", one.clock(first+group))
	})
}

func TestClusterChecksEachViewersCredentials(t *testing.T) {
	virtual(t, func(w *world) {
		o := w.origin(tv{Auth: []auth.VerifyMethod{auth.VerifyMethodDigestMD5}})
		nodes := w.nodes(options{}, o, o, o)
		for _, n := range nodes {
			n.dial("").as("ann:ann-secret").setup().play().playsOn(5)
			n.dial("").expect(401, "DESCRIBE")
			n.dial("").as("ann:wrong").expect(401, "DESCRIBE")
		}
		if o.Sessions() != 1 {
			w.Errorf("%d sessions with the origin", o.Sessions())
		}
	})
}

func TestStaleAnnouncementIsCorrected(t *testing.T) {
	virtual(t, func(w *world) {
		o := w.origin(tv{BitRate: 400_000})
		nodes := w.nodes(options{memory: 150_000}, o, o) // under three seconds
		nodes[0].record(1)
		one, others := w.owner(nodes)
		first := one.record(50)
		one.link.mute()
		testenv.Eventually(w, "the window has moved on", func() bool { return o.FrameAt(one.Stats().Channels[0].Windows[0].From) > first+110 })
		others[0].open("").expect(457, "PLAY", one.clock(first+25))
		others[0].open("").play().playsOn(5)
	})
}

func TestThreeNodesHoldThriceAsMuch(t *testing.T) {
	virtual(t, func(w *world) {
		const memory = 1_000_000
		o := w.origin(tv{Channels: 3, BitRate: 1_000_000})
		nodes := w.nodes(options{memory: memory}, o, o, o)
		var runs []run
		for _, n := range nodes {
			for _, c := range o.Channels {
				runs = append(runs, n.dialChannel(c, "").setup().play())
			}
		}
		testenv.Eventually(w, "distinct segments take 2.5 times one node's memory", func() bool {
			longest, distinct := map[string]int64{}, int64(0)
			for _, n := range nodes {
				for _, c := range n.Stats().Channels {
					for _, window := range c.Windows {
						longest[c.Name] = max(longest[c.Name], window.Bytes)
					}
				}
			}
			for _, bytes := range longest {
				distinct += bytes
			}
			return distinct >= memory*5/2
		})
		for _, got := range runs {
			got.loses(0)
		}
		if o.Sessions() != len(o.Channels) {
			w.Errorf("%d sessions with the origin", o.Sessions())
		}
	})
}
