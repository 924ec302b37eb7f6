package redirect

import "time"

// recent is a map that forgets: it has two generations, and drops the older
// when the newer is full or a period old. A flood can only push entries out.
type recent[V any] struct {
	limit    int
	period   time.Duration
	born     time.Duration
	new, old map[flowKey]V
}

func (r *recent[V]) get(k flowKey) (V, bool) {
	v, ok := r.new[k]
	if !ok {
		v, ok = r.old[k]
	}
	return v, ok
}

func (r *recent[V]) put(now time.Duration, k flowKey, v V) {
	if r.new == nil || len(r.new) >= r.limit {
		r.old, r.new, r.born = r.new, map[flowKey]V{}, now
	}
	r.new[k] = v
}

func (r *recent[V]) age(now time.Duration) {
	if now-r.born >= r.period {
		r.old, r.new, r.born = r.new, nil, now
	}
}
