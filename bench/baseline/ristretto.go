package baseline

import (
	"runtime"
	"time"

	"github.com/dgraph-io/ristretto/v2"

	"slwcache/pieces"
)

const (
	// The settings that the library's manual recommends.
	countersPerPiece = 10
	readBatch        = 64

	// maxReads is the most reads of one piece that its counters can tell apart.
	maxReads = 16
)

// tinyLFU drives the Ristretto library as if requests came slowly. At a
// simulator's pace its buffers would overflow, and it would drop writes and
// reads. So each write is waited for, and for each batch of reads that it drops
// the latest batch is sent again. Its random seeds cannot be set, and it counts
// reads in the background: results vary a little.
//
// Its counters must suit the number of pieces held, which a capacity in bytes
// does not tell. So pieces wait in a plain table until the cache is first full,
// and the library then gets them and their reads.
type tinyLFU struct {
	cache         *ristretto.Cache[uint64, pieces.ID]
	early         table[uint8] // hits
	waiting       queue
	recent        [readBatch]uint64 // the keys last read
	reads, resent uint64
	capacity      int64
}

// key scatters an ID over 64 bits, since the library does not hash integers.
func key(id pieces.ID) uint64 {
	h := id.Number + uint64(id.Channel)*0x9e3779b97f4a7c15
	h = (h ^ h>>30) * 0xbf58476d1ce4e5b9
	h = (h ^ h>>27) * 0x94d049bb133111eb
	return h ^ h>>31
}

func (c *tinyLFU) Request(_ time.Duration, id pieces.ID) bool {
	if c.cache != nil {
		return c.read(id)
	}
	r := c.early.find(id)
	if r != 0 && c.early.nodes[r].state < maxReads-1 {
		c.early.nodes[r].state++
	}
	return r != 0
}

func (c *tinyLFU) read(id pieces.ID) bool {
	k := key(id)
	held, ok := c.cache.Get(k)
	c.recent[c.reads%readBatch] = k
	c.reads++
	if c.reads%readBatch == 0 {
		c.catchUp()
	}
	return ok && held == id
}

// catchUp lets the library count a batch of reads, and makes up for any it dropped.
func (c *tinyLFU) catchUp() {
	const pause = 20 * time.Microsecond // frees the core as well as the thread
	runtime.Gosched()
	for ; c.resent < c.cache.Metrics.GetsDropped(); c.resent += readBatch {
		time.Sleep(pause)
		for _, k := range c.recent {
			c.cache.Get(k)
		}
	}
}

// has asks without counting as a read.
func (c *tinyLFU) has(id pieces.ID) bool {
	if c.cache == nil {
		return c.early.find(id) != 0
	}
	_, ok := c.cache.GetTTL(key(id))
	return ok
}

func (c *tinyLFU) Admit(_ time.Duration, id pieces.ID, size int64) bool {
	if c.has(id) {
		return true
	}
	if !c.early.takes(size, c.capacity) {
		return false
	}
	if c.cache == nil {
		if size <= c.capacity-c.waiting.used {
			c.early.push(&c.waiting, c.early.insert(id, size))
			return true
		}
		c.start()
	}
	c.write(id, size)
	return c.has(id)
}

func (c *tinyLFU) write(id pieces.ID, size int64) {
	c.cache.Set(key(id), id, size)
	c.cache.Wait()
}

func (c *tinyLFU) start() {
	cache, err := ristretto.NewCache(&ristretto.Config[uint64, pieces.ID]{
		NumCounters:        countersPerPiece * int64(c.early.count),
		MaxCost:            c.capacity,
		BufferItems:        readBatch,
		IgnoreInternalCost: true,
		Metrics:            true, // for the count of dropped reads
	})
	if err != nil {
		panic(err) // it refuses only settings under 1, and a full cache has a piece
	}
	c.cache = cache
	for c.waiting.used > 0 {
		n := &c.early.nodes[c.early.pop(&c.waiting)]
		id := pieces.ID{Channel: n.channel, Number: n.number}
		c.write(id, n.size)
		for range n.state + 1 {
			c.read(id)
		}
	}
	c.early = newTable[uint8]()
}

// Close stops the library's goroutines.
func (c *tinyLFU) Close() error {
	if c.cache != nil {
		c.cache.Close()
	}
	return nil
}
