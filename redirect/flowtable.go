package redirect

import "hash/maphash"

// flowTable finds a flow by either of its keys. It holds only their hashes, which
// takes a sixth of the memory. A flow that loses its place to a collision is not
// found, and so passes uncached.
type flowTable struct {
	seed   maphash.Seed
	byHash map[uint64]*flow
}

func newFlowTable() flowTable { return flowTable{maphash.MakeSeed(), map[uint64]*flow{}} }

func (t flowTable) find(k flowKey) *flow {
	if f := t.byHash[maphash.Comparable(t.seed, k)]; f != nil && (k == f.outKey() || k == f.inKey()) {
		return f
	}
	return nil
}

func (t flowTable) add(f *flow) {
	for _, k := range [2]flowKey{f.outKey(), f.inKey()} {
		t.byHash[maphash.Comparable(t.seed, k)] = f
	}
}

func (t flowTable) remove(f *flow) {
	for _, k := range [2]flowKey{f.outKey(), f.inKey()} {
		if hash := maphash.Comparable(t.seed, k); t.byHash[hash] == f {
			delete(t.byHash, hash)
		}
	}
}
