// Package timeline keeps channels' media by wall-clock time, cut at key frames
// and with its holes marked. A source appends to a timeline, and an output reads
// it through a cursor. The time-shift policy says what stays, and the cache's
// budget how much.
//
// A position is the time at which something was broadcast, counted from 1970.
package timeline

import (
	"container/list"
	"sync"
	"sync/atomic"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/policy/timeshift"
	"slwcache/pieces"
)

const (
	defaultSlot = 30 * time.Minute
	// liveTail is the end of a timeline that its live viewers need, and that is worth as much as a live window.
	liveTail = 10 * time.Second
	// privateBytes is the most that a private timeline holds.
	privateBytes = 4 << 20
)

// Config sets up a Pool.
type Config struct {
	Now func() time.Time // nil is time.Now
	// Programme says what a path shows at a time. Nil gives half-hour slots.
	Programme func(path string, t time.Time) (start, end time.Time)
	Policy    timeshift.Config // its capacity is the cache's limit
}

// Pool is all the timelines in one cache, under one policy. It is safe for concurrent use.
type Pool struct {
	cfg     Config
	account *cache.Account
	started time.Time

	mu          sync.Mutex // guards the policy, and every timeline, segment and cursor
	policy      *timeshift.Cache
	replicas    list.List // of the slots whose bodies a peer holds too, oldest first
	lastChannel pieces.Channel
}

// NewPool returns an empty pool that gives way when the cache is short.
func NewPool(c *cache.Cache, cfg Config) *Pool {
	if cfg.Programme == nil {
		cfg.Programme = func(_ string, t time.Time) (time.Time, time.Time) {
			return t.Truncate(defaultSlot), t.Truncate(defaultSlot).Add(defaultSlot)
		}
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	cfg.Policy.Capacity = c.Limit()
	p := &Pool{cfg: cfg, account: c.Account(), started: cfg.Now(), policy: timeshift.New(cfg.Policy)}
	p.account.OnShortage(cache.Rewind, func(int64) bool { return p.evict(liveTail) })
	p.account.OnShortage(cache.Tables, func(int64) bool { return p.evict(0) }) // after HTTP's live windows, whose viewers can fetch again
	return p
}

func (p *Pool) evict(spare time.Duration) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if oldest := p.replicas.Front(); oldest != nil {
		replica, _ := oldest.Value.(*slot)
		replica.setBody(nil, false)
		return true
	}
	return p.policy.Evict(spare)
}

// Now is the position of the present. It does not step when the system's clock is set.
func (p *Pool) Now() time.Duration { return PositionOf(p.started) + p.cfg.Now().Sub(p.started) }

// At is the position of a time, by its distance from the present.
func (p *Pool) At(t time.Time) time.Duration {
	now := p.cfg.Now()
	return PositionOf(p.started) + now.Sub(p.started) + t.Sub(now)
}

// Policy calls use with the policy locked. Use must not call the pool.
func (p *Pool) Policy(use func(*timeshift.Cache)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	use(p.policy)
}

// Tick lets the policy take a decision that is due.
func (p *Pool) Tick() { p.Policy(func(c *timeshift.Cache) { c.Tick(p.Now()) }) }

// TimeOf is the time of a position.
func TimeOf(position time.Duration) time.Time { return time.Unix(0, int64(position)) }

// PositionOf is the position of a time.
func PositionOf(t time.Time) time.Duration { return t.Sub(time.Unix(0, 0)) }

// Channel is one broadcast. It has a timeline for each source that has fed it.
type Channel struct {
	pool    *Pool
	account *cache.Account
	id      pieces.Channel
	key     timeshift.Key
	path    atomic.Pointer[string]
}

// NewChannel returns a channel whose timelines are charged to an account. The
// guide knows it by its path, and peers by its key, unless that is 0.
func (p *Pool) NewChannel(account *cache.Account, path string, key timeshift.Key) *Channel {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lastChannel++
	c := &Channel{pool: p, account: account, id: p.lastChannel, key: key}
	c.SetPath(path)
	return c
}

// SetPath changes the name by which the guide knows the channel.
func (c *Channel) SetPath(path string) { c.path.Store(&path) }

// ID tells the channel from the pool's others.
func (c *Channel) ID() pieces.Channel { return c.id }

// Key is the name by which peers know the channel.
func (c *Channel) Key() timeshift.Key { return c.key }

// Programme returns what the channel shows at a position.
func (c *Channel) Programme(position time.Duration) timeshift.Programme {
	start, end := c.pool.cfg.Programme(*c.path.Load(), TimeOf(position))
	return timeshift.Programme{Channel: c.id, Key: c.key, Start: PositionOf(start), End: PositionOf(end)}
}

// Request counts a viewer who starts or seeks, and is served from so many hops away.
func (c *Channel) Request(position time.Duration, hops int) {
	programme := c.Programme(position)
	c.pool.Policy(func(policy *timeshift.Cache) { policy.Request(c.pool.Now(), programme, hops) })
}
