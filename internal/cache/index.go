package cache

import (
	"container/list"
	"sync"
	"time"

	"slwcache/internal/policy/layers"
	"slwcache/pieces"
	"slwcache/slw"
)

// Kind chooses the policy that an entry is under.
type Kind uint8

// The kinds of entry.
const (
	Manifest Kind = iota // and init segments: in LRU order
	LiveSegment
	TitleSegment    // on demand: under its title's layers
	UnlistedSegment // in LRU order
)

const (
	entryOverhead = 640 // with the policy's record
	// recently is how long an entry outlasts its last request, and a title its last viewer.
	recently = 30 * time.Second
	// Entries without a body keep to this part of the limit.
	emptyDivisor  = 32
	minEmptyBytes = 128 << 10
)

// Place says what an entry is part of.
type Place struct {
	Kind Kind
	// ID's number is in the order of first requests. An index drops a channel's entries together.
	ID    pieces.ID
	Title layers.Title
	Layer int
	// Audience is the same for entries that the same viewers ask for in turn.
	Audience uint64
}

// Entry is one object. V is what its front knows of it. The index's lock guards it.
type Entry[V any] struct {
	Key   Key
	Place Place
	Value V
	// Number picks its owner in a cluster, if Numbered.
	Number   uint64
	Numbered bool
	Fetching bool // so it must stay, though it has no body

	body     *Body // remembered after its eviction, for as long as someone else keeps it
	overhead int64
	size     int64 // as its policy knows it; 0 unless that holds it
	asked    time.Time
	expires  time.Time
	queue    *queue        // nil if the live policy holds it
	element  *list.Element // in that queue
	shared   *list.Element // in Index.shared
}

// Body returns the entry's bytes, or nil if they are gone. The caller must Release them.
func (e *Entry[V]) Body() *Body {
	if e.body != nil && e.body.TryRetain() {
		return e.body
	}
	return nil
}

// Evicted reports whether the entry has lost its body for want of memory.
func (e *Entry[V]) Evicted() bool { return e.body != nil && e.size == 0 }

// queue is entries in LRU order, the coldest first.
type queue struct {
	list.List
	bytes int64
}

// IndexConfig sets up an Index.
type IndexConfig struct {
	Policy      string // for live segments
	MaxChannels int
	Now         func() time.Time
	// Owns, if set, reports whether this node of a cluster is the one to keep a number.
	// The others' are replicas, which may keep the part Replicas of the memory when it is short.
	Owns     func(number uint64) bool
	Replicas float64
}

// Index finds bodies by key, and keeps each kind under its policy. It never
// refuses an entry: the coldest makes way. Call its other methods between Lock and Unlock.
type Index[V any] struct {
	account *Account
	cfg     IndexConfig
	started time.Time

	mu       sync.Mutex
	swept    time.Time
	entries  map[Key]*Entry[V]
	channels map[pieces.Channel]map[uint64]*Entry[V]
	live     slw.Resizable
	titles   titles[V]

	manifests, unlisted, replicas queue
	// empty is the entries without a body. The live policy knows a segment's age by its number, so that outlasts the bytes.
	empty queue
	// shared is the video on demand that several viewers play now, whether or not its policy holds it.
	shared    queue
	audiences audiences
}

// NewIndex returns an empty index that gives way when the cache is short.
func NewIndex[V any](a *Account, cfg IndexConfig) (*Index[V], error) {
	x := &Index[V]{
		account: a, cfg: cfg, started: cfg.Now(), audiences: newAudiences(),
		entries: map[Key]*Entry[V]{}, channels: map[pieces.Channel]map[uint64]*Entry[V]{},
	}
	x.titles.init(x.evicted)
	live := slw.Config{Capacity: a.Limit(), MaxChannels: cfg.MaxChannels, Evict: func(id pieces.ID) { x.evicted(x.channels[id.Channel][id.Number]) }}
	if cfg.Owns != nil {
		live.Own, live.Copies = func(id pieces.ID) bool { return x.owns(x.channels[id.Channel][id.Number]) }, cfg.Replicas
	}
	policy, err := slw.New(cfg.Policy, live)
	if err != nil {
		return nil, err
	}
	x.live, _ = policy.(slw.Resizable)
	x.giveWay()
	return x, nil
}

// Lock locks the index.
func (x *Index[V]) Lock() { x.mu.Lock() }

// Unlock unlocks the index, and then evicts whatever has to go.
func (x *Index[V]) Unlock() {
	x.trimEmpty()
	x.mu.Unlock()
	x.account.Trim()
}

// Get returns the entry under a key, or nil.
func (x *Index[V]) Get(key Key) *Entry[V] { return x.entries[key] }

// Add makes an entry under a key that has none.
func (x *Index[V]) Add(key Key, place Place, value V) *Entry[V] {
	e := &Entry[V]{Key: key, Place: place, Value: value}
	if x.channels[place.ID.Channel] == nil {
		x.channels[place.ID.Channel] = map[uint64]*Entry[V]{}
	}
	x.entries[key], x.channels[place.ID.Channel][place.ID.Number] = e, e
	x.setOverhead(e, entryOverhead+int64(len(key)))
	x.enqueue(e, &x.empty)
	return e
}

func (x *Index[V]) setOverhead(e *Entry[V], bytes int64) {
	x.account.Charge(Tables, bytes-e.overhead)
	e.overhead = bytes
}

// enqueue moves an entry to the end of a queue, or with nil out of any.
func (x *Index[V]) enqueue(e *Entry[V], q *queue) {
	if e.queue != nil {
		e.queue.Remove(e.element)
		e.queue.bytes -= max(e.size, e.overhead)
	}
	e.queue, e.element = q, nil
	if q != nil {
		e.element = q.PushBack(e)
		q.bytes += max(e.size, e.overhead)
	}
}

// Request tells the policies of one request, hit or miss. First says that it is for the start of a title.
func (x *Index[V]) Request(e *Entry[V], now time.Time, first bool) {
	if e.queue != nil {
		e.queue.MoveToBack(e.element)
	}
	switch e.Place.Kind {
	case LiveSegment:
		x.live.Request(now.Sub(x.started), e.Place.ID)
	case TitleSegment:
		x.titles.request(e.Place.Title, now, first)
		fallthrough
	case UnlistedSegment:
		if now.Sub(e.asked) < recently {
			x.audiences.note(e.Place.Audience, now)
			x.share(e)
		}
	}
	e.asked = now
}

// Worth is the class that an entry's body would have now.
func (x *Index[V]) Worth(e *Entry[V], now time.Time) Worth {
	if worth := e.Place.Kind.worth(); worth == Live || !x.audiences.shared(e.Place.Audience, now) {
		return worth
	}
	return Shared
}

func (k Kind) worth() Worth {
	if k == Manifest || k == LiveSegment {
		return Live
	}
	return OnDemand
}

// Admit offers an entry's whole body to its policy, to keep until a time or,
// if that is zero, for as long as it likes. Extra is what the entry's value costs.
func (x *Index[V]) Admit(e *Entry[V], body *Body, extra int64, now, expires time.Time) {
	held := body.Hold(e.Place.Kind.worth()) // first, since it may be the body that the entry has
	x.Clear(e)
	if !held {
		return
	}
	x.enqueue(e, nil)
	x.setOverhead(e, entryOverhead+int64(len(e.Key))+extra)
	e.body, e.size, e.expires = body, body.Cost()+e.overhead, expires
	if x.Worth(e, now) == Shared {
		x.share(e)
	}
	if !x.offer(e, now) {
		x.evicted(e)
	}
}

// Clear takes an entry's body away.
func (x *Index[V]) Clear(e *Entry[V]) {
	x.unshare(e)
	switch {
	case e.size == 0:
	case e.Place.Kind == LiveSegment:
		x.live.Remove(e.Place.ID)
	case e.Place.Kind == TitleSegment:
		x.titles.remove(e)
	}
	x.evicted(e)
	e.body = nil
}

// evicted lets go of a body that its policy has given up.
func (x *Index[V]) evicted(e *Entry[V]) {
	if e.size > 0 {
		x.enqueue(e, nil)
		e.size = 0
		e.body.Drop(e.Place.Kind.worth())
		x.enqueue(e, &x.empty)
	}
}

// Drop forgets an entry.
func (x *Index[V]) Drop(e *Entry[V]) {
	x.Clear(e)
	x.enqueue(e, nil)
	x.setOverhead(e, 0)
	delete(x.entries, e.Key)
	channel := x.channels[e.Place.ID.Channel]
	delete(channel, e.Place.ID.Number)
	if len(channel) == 0 {
		delete(x.channels, e.Place.ID.Channel)
	}
}

// DropChannel forgets a channel's entries.
func (x *Index[V]) DropChannel(ch pieces.Channel) {
	for _, e := range x.channels[ch] {
		x.Drop(e)
	}
}

// DropAll forgets every entry.
func (x *Index[V]) DropAll() {
	for _, e := range x.entries {
		x.Drop(e)
	}
}

// Class returns the top layer that a title may hold.
func (x *Index[V]) Class(t layers.Title) (topLayer int, known bool) { return x.titles.policy.Class(t) }

// Windows describes each channel that has entries.
func (x *Index[V]) Windows(now time.Time) map[pieces.Channel]slw.Window {
	windows := map[pieces.Channel]slw.Window{}
	for _, w := range x.live.Windows(now.Sub(x.started)) {
		windows[w.Channel] = w
	}
	for ch, entries := range x.channels {
		w := windows[ch] // a live channel has its init segment too
		w.Channel = ch
		for _, e := range entries {
			if e.size > 0 && e.Place.Kind != LiveSegment {
				w.Pieces, w.Used = w.Pieces+1, w.Used+e.size
			}
		}
		if w.Pieces > 0 {
			windows[ch] = w
		}
	}
	return windows
}
