package e2e

import (
	"slices"
	"syscall"

	"slwcache/internal/testenv"
)

// maxFetches is how often a sound cluster may fetch a piece.
const maxFetches = 1.2

// beginSharing starts the members and an endless show, and returns the node that
// brings in most of the television: it has most to lose.
func (r *rig) beginSharing() (s *show, victim *node) {
	r.Helper()
	r.build(members, "--memory", "64MiB")
	s = r.playEndless(r.nodes)
	s.awaitFetches("is shared", r.nodes, 1, maxFetches)
	return s, slices.MaxFunc(r.nodes, func(a, b *node) int { return a.mustStatus().RTSP.Upstream - b.mustStatus().RTSP.Upstream })
}

func (r *rig) without(victim *node) []*node {
	return slices.DeleteFunc(slices.Clone(r.nodes), func(n *node) bool { return n == victim })
}

// outlive waits until the others have dropped a node, and their viewers play on.
func (s *show) outlive(victim *node) {
	s.rig.Helper()
	survivors := s.rig.without(victim)
	s.rig.await("the survivors are a cluster", func() error { return settled(survivors) })
	s.awaitFetches("plays on", survivors, 1, 2*members)
}

// heal waits until all share again. No viewer behind the spared nodes may have had an error.
func (s *show) heal(spared []*node) {
	s.rig.Helper()
	s.rig.await("the cluster is whole", s.rig.whole)
	s.awaitFetches("is shared again", s.rig.nodes, 1, maxFetches)
	s.stop(spared)
}

func kill(r *rig) {
	s, victim := r.beginSharing()
	victim.kill()
	s.outlive(victim)
	victim.start()
	s.renewPPSPP()
	s.heal(r.without(victim))
}

func freeze(r *rig) {
	s, victim := r.beginSharing()
	victim.signal(syscall.SIGSTOP)
	s.outlive(victim)
	victim.signal(syscall.SIGCONT)
	s.heal(r.without(victim))
}

func cut(r *rig) {
	testenv.Program(r, "nft")
	s, _ := r.beginSharing()
	r.check(r.district.Cut())
	for _, n := range r.nodes {
		r.await("each node is alone", func() error { return settled([]*node{n}) })
	}
	s.awaitFetches("is fetched by each node", r.nodes, members-1, 2*members)
	r.check(r.district.Mend())
	s.heal(r.nodes)
}
