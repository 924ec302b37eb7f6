package rtsp_test

import (
	"net/url"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/auth"

	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/policy/timeshift"
	"slwcache/internal/rtsp"
)

// The clusters run at once, but before the other tests: together they would swamp two cores.
func TestCluster(t *testing.T) {
	for name, test := range map[string]func(*testing.T){
		"FetchesAChannelOnce":                                testClusterFetchesAChannelOnce,
		"PlaysThePastFromANeighbour":                         testClusterPlaysThePastFromANeighbour,
		"OutlivesTheNodeThatFetches":                         testClusterOutlivesTheNodeThatFetches,
		"LosesNothingIfTheOriginCanSeek":                     testClusterLosesNothingIfTheOriginCanSeek,
		"NodeKeepsTheOriginWhileItsTwinStandsStill":          testNodeKeepsTheOriginWhileItsTwinStandsStill,
		"ShiftedViewerOutlivesTheNeighbourThatHeldItsWindow": testShiftedViewerOutlivesTheNeighbourThatHeldItsWindow,
		"ShiftedViewerMovesAheadIfNobodyElseHasItsWindow":    testShiftedViewerMovesAheadIfNobodyElseHasItsWindow,
		"NoKeyFrameIsAwaitedIfNoPacketWasMissed":             testNoKeyFrameIsAwaitedIfNoPacketWasMissed,
		"PurgedPastDoesNotComeBackFromANeighbour":            testPurgedPastDoesNotComeBackFromANeighbour,
		"QuietOriginIsNoDeadNeighbour":                       testQuietOriginIsNoDeadNeighbour,
		"NeighbourWithAnotherOriginSuppliesNothing":          testNeighbourWithAnotherOriginSuppliesNothing,
		"ChecksEachViewersCredentials":                       testClusterChecksEachViewersCredentials,
		"StaleAnnouncementIsCorrected":                       testStaleAnnouncementIsCorrected,
		"ThreeNodesHoldThriceAsMuch":                         testThreeNodesHoldThriceAsMuch,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t)
		})
	}
}

// calm reports whether the machine has never stood still for as long as a dead neighbour does.
func calm() bool { return lateness.Load() < 6 }

func testClusterFetchesAChannelOnce(t *testing.T) {
	for _, mode := range []timeshift.Mode{timeshift.CfE, timeshift.CfS, timeshift.CfA} {
		t.Run(mode.String(), func(t *testing.T) {
			t.Parallel()
			o := &origin{}
			nodes := newNodes(t, rtsp.Config{Mode: mode}, o, o, o)
			runs := watchAll(t, nodes)
			var all rtsp.Counts
			for n, got := range runs {
				got.frames(60)
				if lost := n.intact(got); lost > 0 && calm() {
					t.Errorf("%d frames lost", lost)
				}
			}
			_, others := fetcher(t, nodes)
			for _, n := range nodes {
				s := n.Stats()
				all.BytesFetched, all.BytesToNeighbours = all.BytesFetched+s.BytesFetched, all.BytesToNeighbours+s.BytesToNeighbours
				if s.Hits+s.Misses != 1 || s.Sessions != 1 {
					t.Errorf("a node with one viewer counts %+v", s)
				}
			}
			if s := others[0].Stats(); calm() && (o.plays.Load() != 1 || s.BytesFetched != 0 || s.BytesFromNeighbours == 0 || all.BytesToNeighbours < all.BytesFetched) {
				t.Errorf("%d sessions with the origin; a node without one counts %+v, and all %+v", o.plays.Load(), s.Counts, all)
			}
		})
	}
}

func testClusterPlaysThePastFromANeighbour(t *testing.T) {
	for name, skew := range map[string]time.Duration{"same clock": 0, "clock ahead": 1500 * time.Millisecond, "clock behind": -1500 * time.Millisecond} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o := &origin{}
			nodes := newNodes(t, rtsp.Config{}, o, o, o)
			nodes[0].record(1)
			one, others := fetcher(t, nodes)
			asker := others[len(others)-1]
			asker.SkewClock(skew)
			first := one.record(150)
			now := o.now()
			got := asker.open("?shift=3s").play()
			asker.startsAt(got, now-75, o.now()-75)
			asker.playsOn(got, 100)
			got.continuous()
			if s := asker.Stats(); calm() && (s.NeighbourHits != 1 || s.Hits != 1 || s.BytesFetched != 0) {
				t.Errorf("%+v", s.Counts)
			}
			plays := o.plays.Load()
			asker.open("").expect(457, "PLAY", asker.clock(first-1000))
			if tries := o.plays.Load() - plays; tries != 1 && calm() {
				t.Errorf("the origin was asked %d times for one position", tries)
			}
		})
	}
}

func testClusterOutlivesTheNodeThatFetches(t *testing.T) {
	for _, fault := range []string{"killed", "cut off"} {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			o := &origin{repeat: 3}
			nodes := newNodes(t, rtsp.Config{}, o, o, o)
			runs := watchAll(t, nodes)
			one, others := fetcher(t, nodes)
			runs[one].frames(40)
			if fault == "killed" {
				one.Close()
				nodes = others
			} else {
				one.link.cut.Store(true)
			}
			began := o.now()
			for _, n := range others {
				runs[n].reach(began + 40)
			}
			fetcher(t, others)
			lost := map[*node]int{}
			for _, n := range nodes {
				runs[n].reach(o.now() + group)
				if lost[n] = n.intact(runs[n]); lost[n] > 25 && calm() {
					t.Errorf("%d frames lost", lost[n])
				}
			}
			healed := time.Now()
			one.link.cut.Store(false)
			fetcher(t, nodes)
			t.Logf("frames lost: %d and %d; one session again after %v", lost[others[0]], lost[others[1]], time.Since(healed))
			for _, n := range nodes {
				runs[n].reach(o.now() + 25)
				if more := n.intact(runs[n]) - lost[n]; more > 0 && calm() {
					t.Errorf("healing cost %d frames", more)
				}
			}
		})
	}
}

// The origin here is a proxy, which can seek and numbers each session's packets afresh.
func testClusterLosesNothingIfTheOriginCanSeek(t *testing.T) {
	parent := newRig(t, false, &origin{codec: longGroups(15)}, rtsp.Config{})
	parent.record(20)
	o := parent.origin
	nodes := newNodes(t, rtsp.Config{Origin: &url.URL{Scheme: "rtsp", Host: parent.Addr().String()}}, o, o, o)
	runs := watchAll(t, nodes)
	one, others := fetcher(t, nodes)
	runs[one].frames(40)
	one.link.cut.Store(true)
	for _, n := range others {
		runs[n].reach(o.now() + 30)
	}
	one.link.cut.Store(false)
	fetcher(t, nodes)
	for _, n := range nodes {
		runs[n].reach(o.now() + 10)
		if lost := n.intact(runs[n]); lost > 0 && calm() {
			t.Errorf("%d frames lost", lost)
		}
	}
}

// After a freeze, TCP may take seconds to resume the older session.
func testNodeKeepsTheOriginWhileItsTwinStandsStill(t *testing.T) {
	o := (&origin{}).start(t)
	d := newDetour(t, o.addr)
	nodes := newNodes(t, rtsp.Config{Origin: &url.URL{Scheme: "rtsp", Host: d.addr}}, o, o)
	runs := watchAll(t, nodes)
	one, others := fetcher(t, nodes)
	other, got := others[0], runs[others[0]]
	got.frames(40)
	d.held.Store(d.opened.Load())
	one.link.cut.Store(true)
	got.reach(o.now() + 25)
	one.link.cut.Store(false)
	lost := other.intact(got)
	o.waitFor(o.now() + 100)
	if behind := o.now() - got.last().frame; behind > slack() || other.Stats().Upstream != 1 {
		t.Errorf("%d frames behind, with %d sessions of its own", behind, other.Stats().Upstream)
	}
	d.held.Store(0)
	fetcher(t, nodes)
	got.reach(o.now() + group)
	if more := other.intact(got) - lost; more > 0 && calm() {
		t.Errorf("healing cost %d frames", more)
	}
}

func testShiftedViewerOutlivesTheNeighbourThatHeldItsWindow(t *testing.T) {
	o := &origin{}
	nodes := newNodes(t, rtsp.Config{Mode: timeshift.CfA}, o, o, o)
	nodes[0].record(1)
	one, others := fetcher(t, nodes)
	one.record(1)
	others[0].record(125)
	got := others[1].open("?shift=4s").play()
	got.frames(10)
	// Whichever of the two supplies it, the other has the window too.
	before := one.Stats().BytesToNeighbours + others[0].Stats().BytesToNeighbours
	supplier := one
	if others[0].Stats().BytesToNeighbours > 0 {
		supplier = others[0]
	}
	supplier.link.cut.Store(true)
	got.frames(70)
	if lost := others[1].intact(got); before == 0 || calm() && lost > 0 {
		t.Errorf("%d frames lost, %+v", lost, others[1].Stats())
	}
}

func testShiftedViewerMovesAheadIfNobodyElseHasItsWindow(t *testing.T) {
	o := &origin{}
	nodes := newNodes(t, rtsp.Config{Mode: timeshift.CfS}, o, o, o)
	nodes[0].record(1)
	one, others := fetcher(t, nodes)
	one.record(150)
	got := others[1].open("?shift=5s").play()
	got.frames(10)
	one.link.cut.Store(true)
	got.reach(o.now())
	if lost := others[1].intact(got); calm() && (lost == 0 || others[1].Stats().Jumps != 1) {
		t.Errorf("%d frames lost, %+v", lost, others[1].Stats())
	}
}

func testNoKeyFrameIsAwaitedIfNoPacketWasMissed(t *testing.T) {
	const long = 100
	o := &origin{codec: longGroups(long)}
	nodes := newNodes(t, rtsp.Config{}, o, o)
	runs := watchAll(t, nodes)
	one, others := fetcher(t, nodes)
	got := runs[others[0]]
	o.quiet.Store(true)
	o.waitFor(o.now() + margin)
	one.Close()
	fetcher(t, others)
	before := len(got.packets())
	o.quiet.Store(false)
	waitFor(t, "more packets", func() bool { return len(got.packets()) > before })
	if a, b := got.packets()[before-1], got.packets()[before]; calm() && (b.frame%long == 0 || int(b.Timestamp-a.Timestamp) != (b.frame-a.frame)*frameTicks) {
		t.Errorf("frame %d follows frame %d, %d ticks on", b.frame, a.frame, b.Timestamp-a.Timestamp)
	}
}

func testQuietOriginIsNoDeadNeighbour(t *testing.T) {
	o := &origin{}
	nodes := newNodes(t, rtsp.Config{}, o, o, o)
	runs := watchAll(t, nodes)
	fetcher(t, nodes)
	o.quiet.Store(true)
	o.waitFor(o.now() + 50)
	o.quiet.Store(false)
	for _, got := range runs {
		got.reach(o.now() + group)
	}
	if plays := o.plays.Load(); plays != 1 && calm() {
		t.Errorf("%d sessions with the origin", plays)
	}
}

func testNeighbourWithAnotherOriginSuppliesNothing(t *testing.T) {
	nodes := newNodes(t, rtsp.Config{}, &origin{fill: 100}, &origin{fill: 200}, &origin{fill: 300})
	for n, got := range watchAll(t, nodes) {
		n.playsOn(got, 50)
		if s := n.Stats(); s.BytesFromNeighbours+s.BytesToNeighbours > 0 || s.Upstream != 1 {
			t.Errorf("%+v", s)
		}
		waitFor(t, "a warning of each neighbour", func() bool { return n.log.count("spells it differently") == 2 })
		for _, name := range []string{"n0", "n1", "n2"} {
			if named := n.log.count(`"node":"`+name+`","origin"`) == 1; named == (name == n.link.Self()) {
				t.Errorf("%s warns of %s: %v", n.link.Self(), name, named)
			}
		}
	}
}

func testPurgedPastDoesNotComeBackFromANeighbour(t *testing.T) {
	o := &origin{}
	nodes := newNodes(t, rtsp.Config{}, o, o)
	nodes[0].record(1)
	one, others := fetcher(t, nodes)
	first, asker := one.record(100), others[0]
	asker.playsOn(asker.open("").play(one.clock(first+group)), 5)
	if !asker.Purge("/tv/one") {
		t.Error("the channel was not found")
	}
	asker.open("").expect(457, "PLAY", one.clock(first+group))
	if n := asker.log.count("spells it differently"); n != 0 {
		t.Errorf("%d warnings of an origin that is the same", n)
	}
}

func testClusterChecksEachViewersCredentials(t *testing.T) {
	o := &origin{methods: []auth.VerifyMethod{auth.VerifyMethodDigestMD5}}
	nodes := newNodes(t, rtsp.Config{}, o, o, o)
	for _, n := range nodes {
		v := n.dial("")
		v.login = "ann:ann-secret"
		n.playsOn(v.setup().play(), 5)
	}
	fetcher(t, nodes)
	for _, n := range nodes {
		v := n.dial("")
		v.expect(401, "DESCRIBE")
		v.login = "ann:wrong"
		v.expect(401, "DESCRIBE")
	}
}

func testStaleAnnouncementIsCorrected(t *testing.T) {
	o := &origin{fill: 1000}
	nodes := newNodes(t, rtsp.Config{Memory: 150_000}, o, o) // under three seconds
	nodes[0].record(1)
	one, others := fetcher(t, nodes)
	first := one.record(50)
	one.link.mute.Store(true)
	waitFor(t, "the window to move on", func() bool { return o.frameAt(one.Stats().Channels[0].Windows[0].From) > first+110 })
	others[0].open("").expect(457, "PLAY", one.clock(first+25))
	others[0].playsOn(others[0].open("").play(), 5)
}

func testThreeNodesHoldThriceAsMuch(t *testing.T) {
	const memory = 300_000
	tv, err := rtsplab.StartTVOrigin(rtsplab.TVConfig{Channels: 3, BitRate: 400_000, KeyInterval: 120 * time.Millisecond, Seed: 1})
	must(t, err)
	t.Cleanup(tv.Close)
	from, err := url.Parse(tv.URL())
	must(t, err)
	o := &origin{}
	nodes := newNodes(t, rtsp.Config{Origin: from, Memory: memory}, o, o, o)
	for _, n := range nodes {
		for _, c := range tv.Channels {
			v, err := rtsplab.Tune(t.Context(), rtsplab.Tuning{Base: "rtsp://" + n.Addr().String(), Channel: c})
			must(t, err)
			must(t, v.Play())
			done := make(chan struct{})
			go func() {
				defer close(done)
				for t.Context().Err() == nil && v.Next() == nil {
					continue
				}
			}()
			t.Cleanup(func() {
				<-done
				v.Close()
				if got := v.Counts(); got.Received == 0 || got.Corrupt > 0 && calm() || got.Missing > 0 && calm() {
					t.Errorf("%+v: %v", got, v.Fault())
				}
			})
		}
	}
	var distinct int64
	waitFor(t, "2.5 times one node's memory in distinct pieces", func() bool {
		longest := map[string]int64{}
		for _, n := range nodes {
			for _, c := range n.Stats().Channels {
				for _, w := range c.Windows {
					longest[c.Name] = max(longest[c.Name], w.Bytes)
				}
			}
		}
		distinct = 0
		for _, bytes := range longest {
			distinct += bytes
		}
		return distinct >= memory*5/2
	})
	if t.Logf("%d distinct bytes, %d sessions", distinct, tv.Sessions()); tv.Sessions() != len(tv.Channels) && calm() {
		t.Errorf("%d sessions with the origin", tv.Sessions())
	}
}
