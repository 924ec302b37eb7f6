package sim

import (
	"slices"
	"time"

	"slwcache/bench/baseline"
	"slwcache/slw"
	"slwcache/traces"
)

// online drives a policy that sees one request at a time. A missed piece
// arrives at once.
type online struct {
	tally
	cache   baseline.Cache
	inBytes bool
	missed  []uint16 // places in the batch, which is no longer than sharedBatch
	census  *census  // if set, it is told of each miss
}

func newOnline(policy string, size Size) (o *online, err error) {
	o = &online{inBytes: size.Bytes}
	if slices.Contains(slw.Names(), policy) {
		o.cache, err = slw.New(policy, slw.Config{Capacity: size.Amount})
	} else {
		o.cache, err = baseline.New(policy, size.Amount)
	}
	return o, err
}

// play counts the misses in a loop of their own, where no wrongly predicted
// branch holds the work up.
func (o *online) play(b *batch) {
	o.serve(b.requests[:b.warm], b.origin)
	counted := b.counted()
	o.serve(counted, b.origin)
	for _, i := range o.missed {
		o.miss(sizeOf(&counted[i]))
		if o.census != nil {
			o.census.add(counted[i].Channel, counted[i].Piece)
		}
	}
}

func (o *online) serve(requests []traces.Request, origin time.Duration) {
	o.missed = o.missed[:0]
	for i := range requests {
		r := &requests[i]
		if o.cache.Request(r.Time-origin, r.ID()) {
			continue
		}
		size := int64(1)
		if o.inBytes {
			size = sizeOf(r)
		}
		o.cache.Admit(r.Time-origin, r.ID(), size)
		o.missed = append(o.missed, uint16(i))
	}
}
