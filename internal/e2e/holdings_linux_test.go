package e2e

import (
	"net/http"
	"time"

	"slwcache/internal/lab"
)

// minGain is more than two nodes could hold.
const minGain = 2.0

// capacity plays more than three nodes can hold, to the members and to a fourth
// node that stands alone. Then it shuts the origins, and asks for everything.
func capacity(r *rig) {
	memory := []string{"--memory", "2560KiB", "--lan-memory", "512KiB", "--rtsp-memory", "1MiB"}
	r.build(members+1, memory...)
	alone := r.addNode(memory...)
	s := r.play(bill{nodes: r.nodes, tvChannels: 9, Show: lab.Show{Viewers: 32, Channels: 4, Duration: 13 * time.Second, LagLength: 4 * time.Second, Seed: 1}})
	s.finish()
	s.tv.Silence()
	r.web.Handle("/*", http.NotFound)

	three, one := s.supplies(r.nodes[0], alone)
	for _, protocol := range protocols {
		gain := float64(three[protocol]) / float64(one[protocol])
		r.Logf("%s: of %d pieces, one node has %d and three have %d: %.2f times as many", protocol, s.ledgers[protocol].read().pieces, one[protocol], three[protocol], gain)
		if one[protocol] == 0 || gain <= minGain {
			r.Errorf("%s: three nodes must hold over %v times as many pieces as one", protocol, minGain)
		}
	}
}

// wrongKey has a fourth node try to join with another key. It must fetch all for itself.
func wrongKey(r *rig) {
	r.build(members+1, "--memory", "64MiB")
	stranger := r.addNode(append(r.joining(r.newKey()), "--memory", "64MiB")...)
	s := r.playEndless(r.nodes)
	s.awaitFetches("is fetched once by each side", r.nodes, 1.5, 2*maxFetches)
	s.stop(r.nodes)

	r.await("the cluster is whole", r.whole)
	var refused uint64
	for _, n := range r.nodes[:members] {
		refused += n.mustStatus().Cluster.Refused
	}
	if got := stranger.mustStatus(); refused == 0 || len(got.Cluster.Members) != 1 || got.BytesFromNeighbours+got.BytesToNeighbours > 0 {
		r.Errorf("after %d refusals the stranger has %+v and %+v", refused, got.Cluster, got.Traffic)
	}
}
