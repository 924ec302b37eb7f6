// Package tuner keeps one upstream for each channel, whatever names and outputs it has. It opens
// that for the first viewer, records it on a tape, reconnects, and closes it after the last.
package tuner

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/timeline"
	"slwcache/internal/tv"
)

const (
	defaultLinger      = 10 * time.Second
	defaultMaxChannels = 1024
	channelBytes       = 2 << 10 // what a channel costs in the table, beside its address
)

// Config sets up a Tuner.
type Config struct {
	Pool     *timeline.Pool
	Account  *cache.Account
	Log      zerolog.Logger
	Warnings *front.Warnings // nil only logs them
	Source   tv.Source
	// Limit says whose connections an address counts among, and how many those may be. Nil or 0 is any number.
	Limit func(tv.Address) (provider string, most int)
	// Linger is how long an upstream outlasts its last viewer. 0 is 10 s.
	Linger time.Duration
	// MaxChannels bounds those that are open or remembered. 0 is 1024.
	MaxChannels int
}

// Tuner is safe for concurrent use.
type Tuner struct {
	cfg     Config
	running sync.WaitGroup

	mu        sync.Mutex // guards the channels, upstreams and providers too
	channels  map[string]*Channel
	providers map[string]*provider
	forgotten front.Counts  // of the channels that have left the table
	left      chan struct{} // closed when a channel loses its last viewer
	closed    bool
}

// New returns a tuner that has no channel yet.
func New(cfg Config) *Tuner {
	cfg.Linger, cfg.MaxChannels = cmp.Or(cfg.Linger, defaultLinger), cmp.Or(cfg.MaxChannels, defaultMaxChannels)
	if cfg.Warnings == nil {
		cfg.Warnings = front.NewWarnings(cfg.Log, time.Now)
	}
	return &Tuner{cfg: cfg, channels: map[string]*Channel{}, providers: map[string]*provider{}, left: make(chan struct{})}
}

// Key is the same for addresses that bring the same channel. It may hold a login.
func Key(a tv.Address) string {
	u := *a.URL
	u.Host, u.Fragment = strings.ToLower(u.Host), ""
	if a.Multicast() {
		if u.Scheme, u.Path = "udp", ""; u.User.String() == "" {
			u.User = nil
		}
		return u.String()
	}
	key := []string{u.String()}
	for _, name := range slices.Sorted(maps.Keys(a.Header)) {
		if name != "User-Agent" && name != "Referer" {
			key = append(key, fmt.Sprintf("%s: %q", name, a.Header[name]))
		}
	}
	return strings.Join(key, "\n")
}

// Channel returns the one channel of a listing's address. It opens nothing. Ask anew for
// each viewer: a channel that is idle may be forgotten, and cannot be watched after that.
func (t *Tuner) Channel(l tv.Listing) *Channel {
	key := Key(l.Address)
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.channels[key]
	if c == nil {
		c = t.renew(key, l)
	}
	if c == nil {
		c = t.newChannel(key, l)
		if t.closed || len(t.channels) >= t.cfg.MaxChannels && !t.makeRoom() {
			c.recorder.Close(ErrLimit)
		} else {
			t.channels[key] = c
			t.cfg.Account.Charge(cache.Tables, c.cost())
		}
	}
	c.name(l)
	return c
}

// makeRoom forgets the idle channel that was asked for longest ago, if possible one that holds nothing.
func (t *Tuner) makeRoom() bool {
	var oldest *Channel
	var oldestSpare bool
	for _, c := range t.channels {
		if c.upstreams > 0 || len(c.replays) > 0 {
			continue
		}
		spare := time.Since(c.asked) > time.Second && c.tape.Timeline().Last() == nil
		if oldest == nil || spare && !oldestSpare || spare == oldestSpare && c.asked.Before(oldest.asked) {
			oldest, oldestSpare = c, spare
		}
	}
	if oldest != nil {
		t.forget(oldest)
	}
	return oldest != nil
}

func (t *Tuner) forget(c *Channel) {
	delete(t.channels, c.key)
	t.forgotten.Add(c.counts())
	c.recorder.Close(ErrClosed)
	c.tape.Discard()
	t.cfg.Account.Charge(cache.Tables, -c.cost())
}

// Purge drops the past of the channel with an ID, or with "" of all, and reports whether there is one. Its viewers go on.
func (t *Tuner) Purge(id string) (found bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range t.channels {
		if id == "" || slices.Contains(c.ids, id) {
			until := t.cfg.Pool.Now() + time.Hour
			if key := c.tape.Timeline().NewestKey(); key != nil && c.upstream != nil {
				until = key.Start
			}
			c.tape.Timeline().Forget(until)
			found = true
		}
	}
	return found
}

// Close hangs up, ends every viewer's stream, and drops what is held.
func (t *Tuner) Close() {
	t.mu.Lock()
	t.closed = true
	for _, c := range t.channels {
		if c.upstream != nil {
			c.upstream.stop()
		}
	}
	t.mu.Unlock()
	t.running.Wait()
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range t.channels {
		t.forget(c)
	}
}

func (t *Tuner) warn(reason, setting string, err error) {
	t.cfg.Warnings.Raise(front.Cause{Front: "tv", Reason: reason, Message: err.Error(), Setting: setting})
}
