package e2e

import (
	"cmp"
	"slices"
	"syscall"
	"time"

	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

// What a cluster promises.
const (
	mostFetches   = 1.2 // of a piece
	mostExtraWait = time.Second
	mostHealing   = 10 * time.Second
)

// The course of a show with a fault.
const (
	// Each node fetches a swarm's first pieces itself, until it knows that the
	// others carry the same broadcast. They are counted too.
	calm      = 15 * time.Second
	outage    = 7 * time.Second
	aftermath = mostHealing + 3*time.Second
	lagLength = 3 * time.Second

	// usualGap is between packets: a frame, and a step of the proxy's sender.
	usualGap = 80 * time.Millisecond

	// handOvers is how many times one request may have to wait for the CPU.
	handOvers = 4
)

const everyone = -1

// fault befalls a victim, or everyone.
type fault struct {
	begin, end func(*node)
	onNetwork  bool
	// restarts is set if the victim loses its PPSPP flows. It has then missed
	// their handshakes and only passes them on, so new viewers show the sharing.
	restarts bool
}

func kill(r *rig) { r.suffer(fault{begin: (*node).kill, end: (*node).start, restarts: true}) }

func freeze(r *rig) {
	r.suffer(fault{begin: func(n *node) { n.signal(syscall.SIGSTOP) }, end: func(n *node) { n.signal(syscall.SIGCONT) }})
}

func cut(r *rig) {
	testenv.Program(r, "nft")
	r.suffer(fault{begin: func(*node) { r.check(r.district.Cut()) }, end: func(*node) { r.check(r.district.Mend()) }, onNetwork: true})
}

// course is when a fault began and ended, and whom it spared.
type course struct {
	*show
	began, ended time.Time
	victim       int // a building, or everyone
	slack        time.Duration
}

func (r *rig) suffer(f fault) {
	r.build(members, "--memory", "64MiB")
	tv, tvLedger := r.startTV(3)
	lateness := r.watchLateness()
	crowd := lab.Show{Viewers: 4 * members, Channels: 2, Duration: calm + outage + aftermath + lagLength, LagLength: lagLength, Seed: 1}
	c := course{show: r.play(bill{nodes: r.nodes, Show: crowd, tv: tv.Channels, shift: lagLength}, tvLedger), victim: everyone}
	time.Sleep(calm - time.Second)

	// The node that brings in most of the television has most to lose.
	victim, most := r.nodes[0], 0
	for _, n := range r.nodes {
		if feeds := n.mustStatus().RTSP.Upstream; feeds > most {
			victim, most = n, feeds
		}
	}
	if !f.onNetwork {
		c.victim = victim.building
	}
	time.Sleep(time.Until(c.started.Add(calm)))
	c.began = time.Now()
	f.begin(victim)
	time.Sleep(time.Until(c.began.Add(outage)))
	c.ended = time.Now()
	f.end(victim)

	sharing := c.show
	if f.restarts {
		crowd.Second, crowd.Duration = true, aftermath+lagLength
		sharing = &show{bill: bill{nodes: r.nodes, Show: crowd}, rig: r, ledgers: map[string]*ledger{}}
		r.Cleanup(sharing.playing.Wait)
		sharing.playPPSPP()
	}
	wholeAfter := r.staysWhole(c.ended, c.ended.Add(aftermath))
	if c.finish(); f.restarts {
		sharing.finish()
	}
	c.slack = handOvers * lateness()
	r.Logf("victim %d; whole and settled %.1f s after the fault; %v allowed for a busy machine", c.victim, wholeAfter.Seconds(), c.slack.Round(time.Millisecond))
	if wholeAfter > mostHealing+c.slack {
		r.Errorf("the cluster was not whole within %v: %v", mostHealing, r.whole())
	}
	for _, protocol := range protocols {
		c.judgeSharing(protocol, cmp.Or(sharing.ledgers[protocol], c.ledgers[protocol]))
		c.judgeService(protocol)
	}
	c.judgeLosses()
}

// staysWhole watches for a period, and returns from when on the cluster was whole.
func (r *rig) staysWhole(from, to time.Time) (after time.Duration) {
	for ; time.Now().Before(to); time.Sleep(pollGap) {
		if r.whole() != nil {
			after = time.Since(from) + pollGap
		}
	}
	return after
}

// judgeSharing counts fetches before the fault, during it, and in healed after it.
func (c course) judgeSharing(protocol string, healed *ledger) {
	// The last viewer asks for a piece lagLength after the first.
	before, pieces := c.ledgers[protocol].fetchesAPiece(period{c.started, c.began.Add(-lagLength)})
	during, _ := c.ledgers[protocol].fetchesAPiece(period{c.began, c.ended})
	end := c.ended.Add(aftermath)
	again, after := c.ended, 0.0
	for ; again.Before(end); again = again.Add(time.Second / 2) {
		next, _ := healed.fetchesAPiece(period{again, again.Add(2 * time.Second)})
		if after, _ = healed.fetchesAPiece(period{again, end}); next <= mostFetches && after <= mostFetches {
			break
		}
	}
	c.rig.Logf("%s: fetches a piece: %.3f before (%d pieces), %.3f during, %.3f from %.1f s after",
		protocol, before, pieces, during, after, again.Sub(c.ended).Seconds())
	if pieces == 0 || before > mostFetches {
		c.rig.Errorf("%s: %.3f fetches a piece in a healthy cluster", protocol, before)
	}
	if c.victim == everyone && during < members-1 {
		c.rig.Errorf("%s: the nodes shared pieces across the cut", protocol)
	}
	if again.Sub(c.ended) > mostHealing+c.slack {
		c.rig.Errorf("%s: the nodes did not share again within %v", protocol, mostHealing)
	}
}

// judgeService holds each surviving node to its promise, and the victim to serving again.
func (c course) judgeService(protocol string) {
	l, now := c.ledgers[protocol], time.Now()
	var usual, longest time.Duration
	for b := range members {
		before := l.service(b, period{c.started, c.began})
		usual = max(usual, l.service(b, period{c.started.Add(time.Second), c.began}).longest) // tuning in waits for a key frame
		since := l.service(b, period{c.began, now})
		if b == c.victim {
			since.errors, since.longest = nil, 0
		}
		if errs := slices.Concat(before.errors, since.errors); len(errs) > 0 {
			c.rig.Errorf("%s: %d errors on node %d; first: %v", protocol, len(errs), b, errs[0])
		}
		longest = max(longest, since.longest)
		if (b != c.victim || protocol == ppspp) && l.service(b, period{c.ended.Add(-outage / 2), c.ended}).pieces == 0 {
			c.rig.Errorf("%s: nothing flowed on node %d during the fault", protocol, b)
		}
		if l.service(b, period{c.ended.Add(mostHealing), now}).pieces == 0 {
			c.rig.Errorf("%s: nothing flowed on node %d after the fault", protocol, b)
		}
	}
	c.rig.Logf("%s: longest wait: %v before, %v from the fault on", protocol, usual.Round(time.Millisecond), longest.Round(time.Millisecond))
	if longest > usual+mostExtraWait+c.slack {
		c.rig.Errorf("%s: a request waited more than %v longer", protocol, mostExtraWait)
	}
}

// judgeLosses bounds what the surviving RTSP viewers skipped. The origin keeps no
// past, so what it sent to a lost node alone cannot be had again: the time to
// notice and reach a key frame, and for a shifted viewer its shift too.
func (c course) judgeLosses() {
	most := map[time.Duration]time.Duration{}
	for _, set := range c.sets {
		if set.building == c.victim {
			continue
		}
		lost := time.Duration(float64(set.counts.Missing) / set.Channel.PacketsIn(time.Second) * float64(time.Second))
		most[set.Shift] = max(most[set.Shift], lost)
		if lost > set.Shift+usualGap+mostExtraWait+keyInterval+c.slack {
			c.rig.Errorf("%v skipped %v; first: %v", set, lost, set.fault)
		}
	}
	c.rig.Logf("RTSP: most skipped: %v live, %v shifted", most[0], most[c.shift])
}
