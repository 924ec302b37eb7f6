package track

import (
	"hash/maphash"

	"slwcache/redirect/internal/flow"
)

// key names one direction of a flow. Two hosts may have several flows, so
// it includes the channel id that datagrams in that direction begin with.
type key struct {
	flow.Route
	id      uint32
	fromLAN bool
}

func outKey(f *flow.Flow) key { return key{f.Route, f.PeerID, true} }
func inKey(f *flow.Flow) key  { return key{f.Route, f.ViewerID, false} }

func (k *key) names(f *flow.Flow) bool {
	return k.Route == f.Route && (k.fromLAN && k.id == f.PeerID || !k.fromLAN && k.id == f.ViewerID)
}

// index finds a flow by either of its keys. It holds only their hashes, which
// takes a sixth of the memory. A flow that loses its place to a collision is not
// found, and so passes uncached.
type index struct {
	seed   maphash.Seed
	byHash map[uint64]*flow.Flow
}

func (x *index) find(k key) *flow.Flow {
	if f := x.byHash[maphash.Comparable(x.seed, k)]; f != nil && k.names(f) {
		return f
	}
	return nil
}

func (x *index) add(f *flow.Flow) {
	for _, k := range [2]key{outKey(f), inKey(f)} {
		x.byHash[maphash.Comparable(x.seed, k)] = f
	}
}

func (x *index) remove(f *flow.Flow) {
	for _, k := range [2]key{outKey(f), inKey(f)} {
		if hash := maphash.Comparable(x.seed, k); x.byHash[hash] == f {
			delete(x.byHash, hash)
		}
	}
}
