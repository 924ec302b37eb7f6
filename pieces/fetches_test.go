package pieces

import (
	"slices"
	"testing"
)

func TestFetchesKeepOrderAndLimits(t *testing.T) {
	table := NewFetches[string](3, 2)
	for n := range uint64(4) {
		table.Start(0, ID{Number: n}, "first")
	}
	table.Start(1, ID{Number: 1}, "late")
	middle := table.Find(ID{Number: 1})
	if table.Len() != 3 || table.Find(ID{Number: 3}) != nil || middle.Owner != "first" {
		t.Fatalf("%d fetches; the second is %q's", table.Len(), middle.Owner)
	}

	var joined []bool
	for _, asker := range []string{"first", "a", "a", "b", "c"} {
		joined = append(joined, table.Wait(middle, asker))
	}
	if want := []bool{false, true, false, true, false}; !slices.Equal(joined, want) {
		t.Fatalf("joined %v, want %v", joined, want)
	}
	if table.Leave(middle, "c") || !table.Leave(middle, "a") || !table.Wait(middle, "c") {
		t.Fatal("leaving did not make room")
	}

	table.End(middle)
	table.End(middle)
	var order []uint64
	for f := table.Oldest(); f != nil; f = table.Oldest() {
		if !table.Wait(f, "a") || !table.Wait(f, "b") || table.Wait(f, "c") {
			t.Fatal("an ended fetch left the count of waiters wrong")
		}
		order = append(order, f.ID.Number)
		table.End(f)
	}
	if !slices.Equal(order, []uint64{0, 2}) {
		t.Fatalf("order %v", order)
	}
}
