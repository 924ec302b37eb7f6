package labels

import (
	"flag"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"pgregory.net/rapid"
)

func init() { testing.Init(); _ = flag.Set("rapid.seed", "1") }

// randomGraph has the shortest paths of a tree with extra links. Ties are common.
func randomGraph(seed uint64, n int) (ids []string, distance func(a, b int) float64) {
	r := rand.New(rand.NewPCG(seed, 0))
	d := make([][]float64, n)
	for i := range d {
		ids, d[i] = append(ids, strconv.Itoa(i)), make([]float64, n)
		for j := range i {
			d[i][j], d[j][i] = math.Inf(1), math.Inf(1)
		}
		for links := min(i, 1+r.IntN(3)); links > 0; links-- {
			j, length := r.IntN(i), float64(1+r.IntN(30))
			d[i][j], d[j][i] = length, length
		}
	}
	for via := range d {
		for i := range d {
			for j := range d {
				d[i][j] = min(d[i][j], d[i][via]+d[via][j])
			}
		}
	}
	return ids, func(a, b int) float64 { return d[a][b] }
}

func check(t *rapid.T, o Outcome, k int, ids []string, distance func(a, b int) float64) {
	k = min(k, len(ids))
	for i, id := range ids {
		if label, ok := o.Labels[id]; !ok || label < 0 || label >= k || o.Tables[id][label].ID != id {
			t.Fatalf("%s has label %d (%v) and table %v", id, label, ok, o.Tables[id])
		}
		for piece := range 2 * k {
			owner := o.Tables[id].Owner(uint64(piece))
			if label, ok := o.Labels[owner.ID]; !ok || label != piece%k {
				t.Fatalf("%s sends piece %d to %v", id, piece, owner)
			}
			for j, other := range ids {
				if o.Labels[other] == piece%k && distance(i, j) < owner.Distance {
					t.Fatalf("%s is nearer to %s than %v", other, id, owner)
				}
			}
		}
	}
	sum, lower := summedDistance(o.Labels, k, ids, distance)
	if sum != o.Distance || lower != o.LowerBound || sum < lower || k >= 3 && sum > (1.5*float64(k)-2.5)*lower {
		t.Fatalf("distance %v (reported: %v), lower bound %v (%v)", sum, o.Distance, lower, o.LowerBound)
	}
}

// summedDistance works from the graph alone. A missing label makes the sum infinite.
func summedDistance(held map[string]int, k int, ids []string, distance func(a, b int) float64) (sum, lower float64) {
	for i := range ids {
		nearest := slices.Repeat([]float64{math.Inf(1)}, k)
		var all []float64
		for j, other := range ids {
			all = append(all, distance(i, j))
			nearest[held[other]] = min(nearest[held[other]], distance(i, j))
		}
		slices.Sort(all)
		for l := range k {
			sum, lower = sum+nearest[l], lower+all[l]
		}
	}
	return sum, lower
}

func TestLabelsAreCompleteAndWithinTheBound(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		k := rapid.IntRange(1, 8).Draw(t, "k")
		ids, distance := randomGraph(rapid.Uint64().Draw(t, "seed"), rapid.IntRange(1, 60).Draw(t, "nodes"))
		var previous map[string]int
		for _, n := range rapid.SliceOfN(rapid.IntRange(1, len(ids)), 1, 4).Draw(t, "members") {
			members := ids[:len(ids)+1-n]
			o := Settle(k, members, distance, previous)
			check(t, o, k, members, distance)
			previous = o.Labels
		}
	})
}

// Ties are settled by the old labels, so with ties a second run may improve on the first.
func TestWithoutTiesASecondRunMovesNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		k, n := rapid.IntRange(1, 8).Draw(t, "k"), rapid.IntRange(1, 40).Draw(t, "nodes")
		ids, whole := randomGraph(rapid.Uint64().Draw(t, "seed"), n)
		distance := func(a, b int) float64 { return whole(a, b) + float64(a*n+b)/1e6 }
		held := Settle(k, ids, distance, nil).Labels
		if moved := Settle(k, ids, distance, held).Moved(held); moved != 0 {
			t.Fatalf("%d labels moved with the same members", moved)
		}
	})
}

func TestOrderOfArrivalDoesNotMatter(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		k, seed := rapid.IntRange(1, 6).Draw(t, "k"), rapid.Uint64().Draw(t, "seed")
		ids, distance := randomGraph(seed, 20)
		r, nodes := rand.New(rand.NewPCG(seed, 1)), newNodes(k, ids, distance, nil)
		var heard []*Gossip
		for range nodes {
			heard = append(heard, NewGossip())
		}
		var sent []Message
		got := map[string]int{}
		for tries := 0; len(got) < len(ids) && tries < 1e6; tries++ {
			i := r.IntN(len(nodes))
			if m, ok := nodes[i].Step(heard[i]); ok {
				sent = append(sent, m)
				if m.Stage == Choice {
					got[m.From] = m.Label
				}
			}
			heard[i].Hear(sent[r.IntN(len(sent))])
		}
		if want := Settle(k, ids, distance, nil).Labels; !maps.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestFewLabelsMoveWhenOneNodeJoinsOrLeaves(t *testing.T) {
	const graphs, n, k = 50, 60, 6
	var kept, afresh float64
	for seed := range uint64(graphs) {
		ids, distance := randomGraph(seed, n)
		for _, change := range [][2]int{{n, n - 1}, {n - 1, n}} {
			old := Settle(k, ids[:change[0]], distance, nil).Labels
			kept += float64(Settle(k, ids[:change[1]], distance, old).Moved(old)) / (2 * graphs)
			afresh += float64(Settle(k, ids[:change[1]], distance, nil).Moved(old)) / (2 * graphs)
		}
	}
	t.Logf("a change moves %.2f labels", kept)
	if kept > 2 || kept > afresh/2 {
		t.Errorf("a change moves %.2f labels, and %.2f if old labels are ignored", kept, afresh)
	}
}

func TestOnOneCampusAJoinMovesNoLabelAndALeaveAtMostTheLostOne(t *testing.T) {
	ids, _ := randomGraph(1, 20)
	equal := func(int, int) float64 { return 1 }
	for k := 2; k <= 6; k++ {
		held := Settle(k, ids[:k], equal, nil).Labels
		for n := k + 1; n <= len(ids); n++ {
			o := Settle(k, ids[:n], equal, held)
			if o.Moved(held) != 0 {
				t.Fatalf("k = %d: a join turned %v into %v", k, held, o.Labels)
			}
			held = o.Labels
			holders := make([]int, k)
			for _, label := range held {
				holders[label]++
			}
			for gone, id := range ids[:n] {
				after, want := Settle(k, slices.Delete(slices.Clone(ids[:n]), gone, gone+1), equal, held), 0
				if holders[held[id]] == 1 {
					want = 1
				}
				if after.Moved(held) != want {
					t.Errorf("k = %d: without %s, %v became %v", k, id, held, after.Labels)
				}
			}
			if n == len(ids) && slices.Max(holders) > 2*n/k {
				t.Errorf("the labels have %v holders", holders)
			}
		}
	}
}
