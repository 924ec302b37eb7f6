package study

import (
	"maps"
	"testing"

	"slwcache/internal/policy/labels"
)

// ownGossip gives each node the Allocator of a gateway, which knows only the
// reports that have reached it.
func ownGossip(names []string, distance func(a, b int) float64) ([]*labels.Allocator, func(int, *gossiper) progress) {
	var all []*labels.Allocator
	said := make([][chosen + 1]labels.Report, len(names))
	for i, name := range names {
		var others []labels.Member
		for _, p := range peersOf(i, names, distance) {
			others = append(others, labels.Member{Peer: p, K: maxLabels})
		}
		all = append(all, labels.NewAllocator(labels.Member{Peer: labels.Peer{ID: name}, K: maxLabels}))
		all[i].SetMembers(others)
	}
	return all, func(i int, g *gossiper) progress {
		for j, p := range g.heard {
			if p >= advertised {
				all[i].Hear(names[j], 0, said[j][p])
			}
		}
		all[i].Step()
		p := progress(all[i].Report().Stage) + 1
		said[i][p] = all[i].Report()
		return p
	}
}

func TestSharedGossipChangesNeitherLabelsNorTiming(t *testing.T) {
	for _, n := range []int{3, 7, 20, 60} {
		names, distance := scatter(1, n)
		got, err := settle(t.Context(), 1, names, distance, nil)
		allocators, advance := ownGossip(names, distance)
		want := newEpidemic(1, n, distance, advance)
		if failure := want.run(t.Context(), noOne); err != nil || failure != nil {
			t.Fatal(err, failure)
		}
		if got.seconds != want.took.Seconds() || got.bytes != want.bytes/float64(n) {
			t.Errorf("%d nodes: %v s and %v bytes, want %v and %v", n, got.seconds, got.bytes, want.took, want.bytes/float64(n))
		}
		for i, name := range names {
			if label := allocators[i].Report().Label; got.labels[name] != label {
				t.Errorf("%d nodes: %s has label %d, want %d", n, name, got.labels[name], label)
			}
		}
	}
}

func TestLabelsSettleAfterADeath(t *testing.T) {
	names, distance := scatter(2, 100)
	before := labels.Settle(maxLabels, names, distance, nil).Labels
	got, err := settle(t.Context(), 2, names[:99], distance, before)
	want := labels.Settle(maxLabels, names[:99], distance, before)
	if err != nil || !maps.Equal(got.labels, want.Labels) || int(got.moved) != want.Moved(before) {
		t.Errorf("got %v, %v; want %v", got, err, want.Labels)
	}
}
