package cache

import (
	"maps"
	"time"

	"slwcache/internal/policy/layers"
)

// titles keeps video on demand under the layers' policy.
type titles[V any] struct {
	policy  *layers.Cache
	byID    map[layers.Title]*title // those that the policy knows
	now     time.Time
	evicted func(*Entry[V])
}

type title struct {
	asked, counted time.Time
	layers         [layers.Layers]queue
}

func (t *titles[V]) init(evicted func(*Entry[V])) {
	t.byID, t.evicted = map[layers.Title]*title{}, evicted
	t.policy = layers.New(layers.Config{
		Watched: func(id layers.Title) bool { return t.now.Sub(t.byID[id].asked) <= recently },
		Evict: func(id layers.Title, layer int) {
			for q := &t.byID[id].layers[layer]; q.Len() > 0; {
				evicted(coldest[V](q))
			}
		},
	})
}

// request counts a viewing of a title when someone starts it, and now and then
// while it is watched. Counting each segment would let one viewer promote it.
func (t *titles[V]) request(id layers.Title, now time.Time, first bool) {
	if t.byID[id] == nil {
		t.byID[id] = &title{}
	}
	viewed := t.byID[id]
	t.now, viewed.asked = now, now
	if _, known := t.policy.Class(id); !known || first || now.Sub(viewed.counted) > recently {
		viewed.counted = now
		t.policy.Request(id)
	}
}

// admit offers an entry, for which so many bytes are to be had without evicting a title's. It returns its layer, or nil.
func (t *titles[V]) admit(e *Entry[V], spare int64, now time.Time) *queue {
	t.now = now
	t.policy.SetCapacity(t.policy.Used() + max(spare, 0))
	if !t.policy.Admit(e.Place.Title, e.Place.Layer, e.size) {
		return nil
	}
	return &t.byID[e.Place.Title].layers[e.Place.Layer]
}

// remove tells the policy of an entry that goes, if that is in a layer.
func (t *titles[V]) remove(e *Entry[V]) {
	if held := t.byID[e.Place.Title]; held != nil && e.queue == &held.layers[e.Place.Layer] {
		t.policy.Remove(e.Place.Title, e.Place.Layer, e.size)
	}
}

// shrink gives up some of the layer that goes next. It takes what was asked for last, so that a title keeps its beginning.
func (t *titles[V]) shrink(now time.Time) bool {
	if t.policy.Used() == 0 {
		return false
	}
	t.now = now
	id, layer := t.policy.Next()
	if q := &t.byID[id].layers[layer]; q.Len() > 1 {
		e := entryAt[V](q.Back())
		t.remove(e)
		t.evicted(e)
	} else {
		t.policy.Strip()
	}
	return true
}

func (t *titles[V]) sweep(now time.Time) {
	t.now = now
	maps.DeleteFunc(t.byID, func(id layers.Title, _ *title) bool {
		_, known := t.policy.Class(id)
		return !known
	})
}
