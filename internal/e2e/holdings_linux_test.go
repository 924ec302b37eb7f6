package e2e

import (
	"time"

	"slwcache/internal/lab"
)

const leastGain = 2.5

// capacity plays more than three nodes can hold, to the members and to a fourth
// node that stands alone. Then it shuts the origins, and asks for everything.
func capacity(r *rig) {
	memory := []string{"--memory", "5MiB", "--lan-memory", "1MiB", "--rtsp-memory", "2MiB"}
	r.build(members+1, memory...)
	alone := r.addNode(memory...)
	tv, tvLedger := r.startTV(12)
	crowd := lab.Show{Viewers: 40, Channels: 4, Duration: 22 * time.Second, LagLength: 8 * time.Second, Seed: 1}
	lateness := r.watchLateness()
	s := r.play(bill{nodes: r.nodes, Show: crowd, tv: tv.Channels}, tvLedger)
	s.finish()
	tv.Silence()
	r.webShut.Store(true)

	three, one := s.supplies(r.nodes[0], alone)
	lateness() // what is asked for late has expired
	for _, protocol := range protocols {
		_, shown := s.ledgers[protocol].fetchesAPiece(period{s.started, time.Now()})
		gain := float64(three[protocol]) / float64(one[protocol])
		r.Logf("%s: of %d pieces, one node has %d and three have %d: %.2f times as many", protocol, shown, one[protocol], three[protocol], gain)
		if one[protocol] == 0 || gain < leastGain {
			r.tryAgain("a node that is held up loses its pieces to the others")
			r.Errorf("%s: three nodes must hold %v times as many pieces as one", protocol, leastGain)
		}
	}
}

// wrongKey plays one show behind the members, and another behind a node that
// tries to join them with another key. Neither side can then supply the other's.
func wrongKey(r *rig) {
	const duration = 4 * time.Second
	r.build(members+1, "--memory", "64MiB")
	stranger := r.addNode(append(r.joining(r.newKey()), "--memory", "64MiB")...)
	tv, tvLedger := r.startTV(2)
	ours := r.play(bill{nodes: r.nodes[:members], tv: tv.Channels[:1], Show: lab.Show{Viewers: members, Channels: 1, Duration: duration, Seed: 1}}, tvLedger)
	theirs := r.play(bill{nodes: r.nodes[members:], tv: tv.Channels[1:], Show: lab.Show{Viewers: 1, Channels: 1, Duration: duration, Seed: 2, Second: true}}, tvLedger)
	ours.finish()
	theirs.finish()
	tv.Silence()
	r.webShut.Store(true)

	ours.isOnlyAt(r.nodes[0], stranger)
	theirs.isOnlyAt(stranger, r.nodes[0])

	r.check(r.whole())
	var refused uint64
	for _, n := range r.nodes[:members] {
		refused += n.mustStatus().Cluster.Refused
	}
	s := stranger.mustStatus()
	r.Logf("the members refused it %d times", refused)
	if refused == 0 || len(s.Cluster.Members) != 1 || s.BytesFromNeighbours+s.BytesToNeighbours > 0 {
		r.Errorf("the stranger has %+v and %+v", s.Cluster, s.Traffic)
	}
}

func (s *show) isOnlyAt(home, away *node) {
	had, leaked := s.supplies(home, away)
	s.rig.Logf("%s show: node %d supplies %v, node %d supplies %v", s.folder()[1:], home.building, had, away.building, leaked)
	for _, protocol := range protocols {
		if had[protocol] == 0 || leaked[protocol] > 0 {
			s.rig.Errorf("%s: the show must be at node %d, and not at node %d", protocol, home.building, away.building)
		}
	}
}
