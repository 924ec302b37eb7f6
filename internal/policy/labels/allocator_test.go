package labels

import (
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

type sentReport struct {
	from Member
	Report
}

// network keeps every report ever sent, and may deliver any of them at any time.
type network struct {
	distance func(a, b int) float64
	lives    []Member
	nodes    []*Allocator
	sent     []sentReport
}

func (w *network) restart(i, k int) {
	w.lives[i].Boot++
	w.lives[i].K = k
	w.nodes[i] = NewAllocator(w.lives[i])
	w.show(i, func(int) bool { return false })
}

func (w *network) show(i int, sees func(j int) bool) {
	var others []Member
	for j, m := range w.lives {
		m.Distance = w.distance(i, j)
		if j != i && sees(j) {
			others = append(others, m)
		}
	}
	w.nodes[i].SetMembers(others)
	w.step(i)
}

func (w *network) step(i int) {
	if news, _ := w.nodes[i].Step(); news {
		w.sent = append(w.sent, sentReport{w.lives[i], w.nodes[i].Report()})
	}
}

func (w *network) deliver(i int, s sentReport) {
	w.nodes[i].Hear(s.from.ID, s.from.Boot, s.Report)
	w.step(i)
}

// repair is the only delivery that is sure: a node asks those it waits for.
func (w *network) repair() (asked bool) {
	for i, a := range w.nodes {
		for _, id := range a.Awaited() {
			j := slices.IndexFunc(w.lives, func(m Member) bool { return m.ID == id })
			w.deliver(j, sentReport{w.lives[i], a.Report()})
			w.deliver(i, sentReport{w.lives[j], w.nodes[j].Report()})
			asked = true
		}
	}
	return asked
}

func newNetwork(seed uint64, n, k int) (w *network, ids []string) {
	ids, distance := randomGraph(seed, n)
	w = &network{distance: distance, nodes: make([]*Allocator, n)}
	for _, id := range ids {
		w.lives = append(w.lives, Member{Peer: Peer{ID: id}})
	}
	for i := range ids {
		w.restart(i, k)
	}
	return w, ids
}

func everyone(int) bool { return true }

func TestRunsAgreeAfterStaleReportsRestartsAndDisagreement(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, seed := rapid.IntRange(1, 9).Draw(t, "nodes"), rapid.Uint64().Draw(t, "seed")
		w, ids := newNetwork(seed, n, 4)
		r := rand.New(rand.NewPCG(seed, 2))
		for range rapid.IntRange(0, 600).Draw(t, "events") {
			switch i, event := r.IntN(n), r.IntN(100); {
			case event < 2:
				w.restart(i, 3+r.IntN(4))
			case event < 8:
				w.show(i, func(int) bool { return r.IntN(4) > 0 })
			case event < 40:
				w.show(i, everyone)
			case event < 50:
				w.repair()
			default:
				w.deliver(i, w.sent[r.IntN(len(w.sent))])
			}
		}
		k := n
		for i, m := range w.lives {
			w.show(i, everyone)
			k = min(k, m.K)
		}
		for round := 0; w.repair(); round++ {
			if w.deliver(r.IntN(n), w.sent[r.IntN(len(w.sent))]); round > 4*n {
				t.Fatal("the run does not end")
			}
		}
		held := map[string]int{}
		for i, a := range w.nodes {
			held[ids[i]] = a.Label(ids[i])
		}
		for i, a := range w.nodes {
			for id, label := range held {
				if !a.Settled() || a.Label(id) != label || len(a.Table(nil)) != k {
					t.Fatalf("%s has %v with k = %d; want %v with %d", ids[i], a.labels, a.k, held, k)
				}
			}
		}
		if sum, lower := summedDistance(held, k, ids, w.distance); sum > max(2, Bound(k))*lower && k >= 3 {
			t.Fatalf("distance %v, lower bound %v", sum, lower)
		}
	})
}

func TestTheOldTableServesDuringARunLessTheDead(t *testing.T) {
	w, _ := newNetwork(1, 3, 3)
	for i := range w.nodes {
		w.show(i, everyone)
	}
	for w.repair() {
	}
	a := w.nodes[0]
	live, dead := a.Label("1"), a.Label("2")
	w.show(0, func(j int) bool { return j == 1 })
	table := a.Table([]Peer{{"1", 1}})
	if a.Settled() || len(table) != 3 || table[live].ID != "1" || table[dead].ID != "" || a.Label("2") != None {
		t.Errorf("settled: %v, table %v", a.Settled(), table)
	}
}

func TestAReportThatCannotBeOfThisRunIsIgnored(t *testing.T) {
	w, _ := newNetwork(1, 2, 2)
	w.show(0, everyone)
	w.show(1, everyone)
	good := w.nodes[1].Report()
	for name, spoil := range map[string]func(*Report){
		"place":    func(r *Report) { r.Near = []int{0, 2} },
		"k":        func(r *Report) { r.Near = []int{0} },
		"fraction": func(r *Report) { r.Fraction = -1 },
		"grants":   func(r *Report) { r.Stage = Release },
		"grant":    func(r *Report) { r.Stage, r.Grants = Release, []int{0, 2} },
		"label":    func(r *Report) { r.Stage, r.Grants, r.Label = Choice, []int{0, 1}, 2 },
	} {
		bad := good
		if spoil(&bad); w.nodes[0].Hear("1", 1, bad) {
			t.Errorf("took a report with a bad %s", name)
		}
	}
	if w.nodes[0].Hear("1", 2, good) || !w.nodes[0].Hear("1", 1, good) || w.nodes[0].Hear("1", 1, good) {
		t.Error("a report is news once, and only from the member's present life")
	}
}
