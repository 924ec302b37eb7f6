package sim

import (
	"slices"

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
	census  *census // if set, it is told of each miss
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

func (o *online) play(b *batch) {
	o.serve(b.requests[:b.warm])
	t := o.serve(b.counted())
	o.misses += t.misses
	o.bytes += t.bytes
}

func (o *online) serve(requests []traces.Request) (t tally) {
	cache := o.cache
	for i := range requests {
		r := &requests[i]
		if cache.Request(r.Time, r.ID()) {
			continue
		}
		size := sizeOf(r)
		t.miss(size)
		if !o.inBytes {
			size = 1
		}
		cache.Admit(r.Time, r.ID(), size)
		if o.census != nil {
			o.census.add(r.Channel, r.Piece)
		}
	}
	return t
}
