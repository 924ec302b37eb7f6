// Package layers decides which layers of on-demand titles a cache keeps, after
// Javadtalab, Rabiee, Omidyeganeh and Ghanbari, "A new technique to increase
// the proxy caching performance in VoD systems". It does no I/O.
//
// Titles stand in three queues. Class A may hold layers 0 to 2, B layers 0 and
// 1, and C layer 0 alone. To make room, the last title of A loses its top layer
// and heads B; if A is empty, the last of B does likewise; only then is the
// last of C dropped.
//
// The paper's clips arrive whole. Ours fill while they play, and its rule would
// strip them first, for the sake of base layers that nobody asks for. So titles
// that are being watched yield only when no other is left.
package layers

import "slwcache/internal/queue"

// Title names a clip or a film.
type Title uint32

const (
	// Layers is the number of layers, and of classes.
	Layers = 3
	// maxTitles is the most titles known. One more displaces the lowest.
	maxTitles = 4096

	classA = Layers - 1
)

// Config sets up a Cache. Its functions must not call the Cache.
type Config struct {
	Capacity int64
	// Steps is how many places a request moves a title up, by the top layer of
	// its class. A step under 1 goes all the way, which keeps LRU order.
	Steps [Layers]int
	// Evict, if set, is told of each layer that goes, unless it was empty.
	Evict func(t Title, layer int)
	// Watched, if set, reports whether a title has viewers now. The title of the
	// latest Request or Admit always counts as watched. Without Watched, titles
	// that play at once strip each other as soon as the cache is full.
	Watched func(t Title) bool
}

// Cache is the three queues. It is not safe for concurrent use. Calls take
// constant time while there is room, and a Request as long as its step.
type Cache struct {
	cfg    Config
	titles map[Title]*entry
	queues [Layers]queue.Queue[entry] // by top layer; the oldest is the last
	used   int64
	latest Title
}

// entry is a title in its queue.
type entry struct {
	link  queue.Link[entry]
	title Title
	class int // its top layer
	bytes [Layers]int64
}

// upTo is the size of a layer and those under it.
func (e *entry) upTo(layer int) (size int64) {
	for _, n := range e.bytes[:layer+1] {
		size += n
	}
	return size
}

// raise moves e up by so many places, and reports whether it is then the first.
func (e *entry) raise(places int) (first bool) {
	for ; places > 0 && e.link.Newer() != nil; places-- {
		e.link.Overtake()
	}
	return e.link.Newer() == nil
}

// New returns an empty cache.
func New(cfg Config) *Cache {
	c := &Cache{cfg: cfg, titles: map[Title]*entry{}}
	c.SetCapacity(cfg.Capacity)
	return c
}

// Request records one viewing. A title of which nothing is held enters at the
// top of class A. Any other moves up its queue, and on reaching the top, heads
// the class above.
func (c *Cache) Request(t Title) {
	c.latest = t
	e := c.titles[t]
	switch {
	case e == nil:
		if len(c.titles) == maxTitles {
			c.displace()
		}
		e = &entry{title: t}
		c.titles[t] = e
		c.move(e, classA)
	case e.upTo(classA) == 0:
		c.move(e, classA)
	case c.cfg.Steps[e.class] < 1 || e.raise(c.cfg.Steps[e.class]):
		c.move(e, min(e.class+1, classA))
	}
}

// Admit offers size more bytes of a layer, makes room, and reports whether they
// are held. It declines an unknown title, a layer above the title's class, and
// bytes whose own layer would be the next to go: what has arrived of it stays.
// It may evict a higher layer of the same title.
func (c *Cache) Admit(t Title, layer int, size int64) bool {
	e := c.titles[t]
	if e == nil || layer < 0 || layer > e.class || size < 1 {
		return false
	}
	c.latest = t
	if size > c.cfg.Capacity-e.upTo(layer) {
		return false
	}
	for size > c.cfg.Capacity-c.used {
		victim := c.victim(highestFirst)
		if victim == e && e.class == layer {
			return false
		}
		c.strip(victim)
	}
	e.bytes[layer] += size
	c.used += size
	return true
}

// Remove records that the owner dropped bytes of a layer. Evict is not called.
func (c *Cache) Remove(t Title, layer int, size int64) {
	if e := c.titles[t]; e != nil && layer >= 0 && layer < Layers {
		size = min(max(size, 0), e.bytes[layer])
		e.bytes[layer] -= size
		c.used -= size
	}
}

// Drop forgets a title. Evict is not called.
func (c *Cache) Drop(t Title) {
	if e := c.titles[t]; e != nil {
		c.used -= e.upTo(classA)
		e.link.Remove()
		delete(c.titles, t)
	}
}

// SetCapacity changes the capacity, and evicts at once until the rest fits.
func (c *Cache) SetCapacity(capacity int64) {
	c.cfg.Capacity = max(capacity, 0)
	for c.used > c.cfg.Capacity {
		c.strip(c.victim(highestFirst))
	}
}

// Next returns the layer that goes next, which may be empty. There must be a title.
func (c *Cache) Next() (t Title, layer int) {
	e := c.victim(highestFirst)
	return e.title, e.class
}

// Strip gives up the layer that goes next, and no more. There must be a title.
func (c *Cache) Strip() { c.strip(c.victim(highestFirst)) }

// Used is the total size of the layers held.
func (c *Cache) Used() int64 { return c.used }

// Class returns the top layer that a title may hold: 2 in A, 1 in B, 0 in C.
func (c *Cache) Class(t Title) (topLayer int, known bool) {
	if e := c.titles[t]; e != nil {
		return e.class, true
	}
	return 0, false
}

// The orders in which classes yield: bytes, and places in the table of titles.
var (
	highestFirst = [Layers]int{2, 1, 0}
	lowestFirst  = [Layers]int{0, 1, 2}
)

// victim returns the last unwatched title of the first class that has one, or
// else the last watched one. There must be a title.
func (c *Cache) victim(classes [Layers]int) *entry {
	var watched *entry
	for _, class := range classes {
		for e := range c.queues[class].All {
			if e.title != c.latest && (c.cfg.Watched == nil || !c.cfg.Watched(e.title)) {
				return e
			}
			if watched == nil {
				watched = e
			}
		}
	}
	return watched
}

// strip takes a title down one class, or out of class C.
func (c *Cache) strip(e *entry) {
	if size := e.bytes[e.class]; size > 0 {
		c.Remove(e.title, e.class, size)
		if c.cfg.Evict != nil {
			c.cfg.Evict(e.title, e.class)
		}
	}
	if e.class == 0 {
		c.Drop(e.title)
	} else {
		c.move(e, e.class-1)
	}
}

// displace evicts the lowest title whole.
func (c *Cache) displace() {
	e := c.victim(lowestFirst)
	for range e.class + 1 {
		c.strip(e)
	}
}

// move puts a title at the top of a class.
func (c *Cache) move(e *entry, class int) {
	e.class = class
	c.queues[class].Renew(e, &e.link)
}
