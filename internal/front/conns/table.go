package conns

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"slwcache/internal/front"
	"slwcache/internal/units"
)

const (
	// A connection makes way once it has been idle for minIdle: the longest idle of so many that are looked at.
	minIdle     = time.Second
	idleSamples = 128

	// Clients that have taken nothing for minStall may keep so much in socket buffers. The longest stalled make way.
	maxStalledBytes = 32 * units.MiB
	minStall        = 5 * time.Second
	sweepInterval   = time.Second
)

var (
	errPortFull    = errors.New("the port is full")
	errDescriptors = errors.New("descriptors are short")
)

// table is the open connections of all listeners.
type table struct {
	now         func() time.Duration
	descriptors func() descriptors
	refusing    atomic.Int64

	mu       sync.Mutex
	sockets  map[*Conn]struct{} // those that take a descriptor
	sweeping bool               // a sweep is due
}

var (
	started = time.Now()
	process = &table{now: func() time.Duration { return time.Since(started) }, descriptors: readDescriptors, sockets: map[*Conn]struct{}{}}
)

func (t *table) add(c *Conn, fds descriptors) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case len(c.listener.conns) >= c.listener.cfg.Max:
		return errPortFull
	case c.Socket == nil:
	case len(t.sockets) >= fds.maxViewers() || fds.short():
		return errDescriptors
	default:
		t.sockets[c] = struct{}{}
		t.scheduleSweep()
	}
	c.listener.conns[c] = struct{}{}
	return nil
}

// remove returns for how long the client had stalled.
func (t *table) remove(c *Conn) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.sockets, c)
	delete(c.listener.conns, c)
	return c.stall.length
}

// closeIdle closes a connection whose room would end a shortage, if it finds one that is idle.
func (t *table) closeIdle(l *listener, shortage error) bool {
	among := t.sockets
	if errors.Is(shortage, errPortFull) {
		among = l.conns
	}
	var idlest *Conn
	latest, left := int64(t.now()-minIdle), idleSamples
	t.mu.Lock()
	for c := range among { // in random order
		if since := c.idleSince.Load(); since != 0 && since <= latest {
			idlest, latest = c, since
		}
		left--
		if left == 0 {
			break
		}
	}
	t.mu.Unlock()
	if idlest != nil {
		_ = idlest.Close()
	}
	return idlest != nil
}

// scheduleSweep needs the lock.
func (t *table) scheduleSweep() {
	if t.sweeping || len(t.sockets) == 0 {
		return
	}
	t.sweeping = true
	time.AfterFunc(sweepInterval, func() {
		t.sweep()
		t.mu.Lock()
		defer t.mu.Unlock()
		t.sweeping = false
		t.scheduleSweep()
	})
}

// sweep resets the clients that have stalled for too long, or keep too much.
// It asks the kernel, since a reply that fits in the buffer blocks no write.
func (t *table) sweep() {
	type stalledConn struct {
		*Conn
		seen stall
	}
	t.mu.Lock()
	all := slices.Collect(maps.Keys(t.sockets))
	t.mu.Unlock()
	var stalled []stalledConn
	for _, c := range all {
		q := readQueue(c.Socket)
		t.mu.Lock()
		c.stall.update(q, t.now())
		if c.stall.length > 0 {
			stalled = append(stalled, stalledConn{c, c.stall})
		}
		t.mu.Unlock()
	}

	slices.SortFunc(stalled, func(a, b stalledConn) int { return cmp.Compare(a.seen.length, b.seen.length) })
	var kept int64
	for _, c := range stalled {
		switch cfg := &c.listener.cfg; {
		case c.seen.length >= cfg.StallTimeout:
		case c.seen.length < minStall:
			continue
		case kept+c.seen.bytes <= maxStalledBytes:
			kept += c.seen.bytes
			continue
		default:
			cfg.Warnings.Raise(front.Cause{Front: cfg.Front, Reason: "stalled", Message: fmt.Sprintf(
				"dropping viewers that have stopped reading: their socket buffers are over %s", units.Bytes(maxStalledBytes))})
		}
		c.Reset()
		_ = c.Close()
	}
}
