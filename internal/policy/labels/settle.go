package labels

// Outcome is the end of a simulated run.
type Outcome struct {
	Labels map[string]int
	Tables map[string]Table
	// Distance is summed over all tables, and no labelling has less than LowerBound.
	Distance, LowerBound float64
	// Rounds counts steps in which every message reaches every member.
	Rounds int
	// Sent counts all nodes' messages; MaxRivals is the most nodes that contend with one.
	Sent, MaxRivals int
}

// Settle runs a Node for each member, in lockstep. The distance is between
// places in ids, and previous has the labels of the last run, if any.
func Settle(k int, ids []string, distance func(from, to int) float64, previous map[string]int) Outcome {
	nodes, g := newNodes(k, ids, distance, previous), NewGossip()
	o := Outcome{Labels: g.chosen, Tables: map[string]Table{}}
	for {
		var sent []Message
		for _, n := range nodes {
			if m, ok := n.Step(g); ok {
				sent = append(sent, m)
			}
		}
		if len(sent) == 0 {
			break
		}
		for _, m := range sent {
			g.Hear(m)
		}
		o.Rounds++
		o.Sent += len(sent)
	}
	for _, n := range nodes {
		o.Tables[n.id] = n.Table(g)
		o.Distance += o.Tables[n.id].Distance()
		o.LowerBound += n.fraction()
		before, after := g.rivals(n.id)
		o.MaxRivals = max(o.MaxRivals, len(before)+len(after))
	}
	return o
}

// Moved counts the members of both runs whose label differs.
func (o Outcome) Moved(previous map[string]int) (count int) {
	for id, label := range o.Labels {
		if old, ok := previous[id]; ok && old != label {
			count++
		}
	}
	return count
}

func newNodes(k int, ids []string, distance func(from, to int) float64, previous map[string]int) []*Node {
	nodes := make([]*Node, len(ids))
	var others []Peer
	for i, id := range ids {
		others = others[:0]
		for j, other := range ids {
			if j != i {
				others = append(others, Peer{other, distance(i, j)})
			}
		}
		nodes[i] = NewNode(id, k, labelIn(previous, id), others)
		nodes[i].SetPreviousLabels(previous)
	}
	return nodes
}
