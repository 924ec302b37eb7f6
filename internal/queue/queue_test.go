package queue

import "testing"

type letter struct {
	name string
	link Link[letter]
}

func TestItemsKeepTheirOrder(t *testing.T) {
	var q, other Queue[letter]
	want := func(q *Queue[letter], order string) {
		t.Helper()
		var visited, followed string
		for l := range q.All {
			visited += l.name
		}
		for l := q.Oldest(); l != nil; l = l.link.Newer() {
			followed += l.name
		}
		if visited != order || followed != order {
			t.Fatalf("visited %q and followed %q, want %q", visited, followed, order)
		}
	}
	want(&q, "")
	a, b, c := &letter{name: "a"}, &letter{name: "b"}, &letter{name: "c"}
	for _, l := range []*letter{a, b, c, a} {
		q.Renew(l, &l.link)
	}
	want(&q, "bca")
	c.link.Overtake()
	want(&q, "bac")
	other.Renew(a, &a.link)
	want(&q, "bc")
	want(&other, "a")
	b.link.Remove()
	b.link.Remove()
	c.link.Remove()
	want(&q, "")
}
