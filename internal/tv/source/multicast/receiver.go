// Package multicast brings channels that arrive as UDP or RTP multicast. Each group has a socket
// of its own, which is emptied by a clock: to wake for each datagram would cost more than all the rest.
package multicast

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"sync/atomic"
	"time"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/tv"
)

const (
	// DefaultMaxGroups is the limit if none is set.
	DefaultMaxGroups = 256
	// WantedBuffer is the receive buffer that each socket asks for. It takes memory only while we are behind.
	WantedBuffer = 4 << 20

	defaultSilence = 4 * time.Second // less than the tuner waits, so that the cause is ours
	checkInterval  = time.Second     // of the kernel's drops, and of a group that has stopped
	renewInterval  = 15 * time.Second

	minInterval = 2 * time.Millisecond
	maxInterval = 50 * time.Millisecond
	peakRate    = 20 << 20 // bytes a second that a buffer must take for one interval, since senders burst
	eagerTime   = 200 * time.Millisecond

	maxBatches = 4  // so many groups are read at one time
	maxReads   = 64 // in one drain, so that a flood cannot hold a batch for ever
)

// Errors for a group that is not joined.
var (
	ErrNotAllowed = errors.New("the group is not among those that may be joined")
	ErrLimit      = errors.New("too many multicast groups are joined")
)

// Config sets up a Receiver. Only Interface is needed.
type Config struct {
	Interface string         // looked up at each join, so it may come and go
	MaxGroups int            // joined at one time
	Silence   time.Duration  // after which Receive gives up; 0 is 4 s
	Account   *cache.Account // is charged for datagrams that wait for their turn
	Warnings  *front.Warnings
}

// Receiver is safe for concurrent use.
type Receiver struct {
	cfg     Config
	epoch   time.Time
	joined  atomic.Int64
	lapses  atomic.Bool // the network forgets memberships, so they are renewed unasked
	batches chan *batch // nil until first used
}

// New joins nothing yet.
func New(cfg Config) (*Receiver, error) {
	if cfg.Interface == "" {
		return nil, errors.New("multicast needs the name of an interface")
	}
	if errUnsupported != nil {
		return nil, errUnsupported
	}
	cfg.MaxGroups, cfg.Silence = cmp.Or(cfg.MaxGroups, DefaultMaxGroups), cmp.Or(cfg.Silence, defaultSilence)
	r := &Receiver{cfg: cfg, epoch: time.Now(), batches: make(chan *batch, min(runtime.GOMAXPROCS(0), maxBatches))}
	for range cap(r.batches) {
		r.batches <- nil
	}
	return r, nil
}

// Receive is a tv.Source. It joins in the network namespace of the thread that calls it.
func (r *Receiver) Receive(ctx context.Context, from tv.Address, to tv.Sink) error {
	g, err := ParseGroup(from.URL.String())
	if err != nil {
		return err
	}
	defer r.joined.Add(-1)
	if r.joined.Add(1) > int64(r.cfg.MaxGroups) {
		return fmt.Errorf("%w: the limit is %d", ErrLimit, r.cfg.MaxGroups)
	}
	s, err := join(r.cfg.Interface, g)
	if err == nil {
		m := membership{Receiver: r, group: g, socket: s, stream: stream{sink: to}}
		defer m.close()
		err = m.run(ctx)
	}
	return fmt.Errorf("%s on %s: %w", g, r.cfg.Interface, err)
}

// membership is one call of Receive.
type membership struct {
	*Receiver
	group   Group
	socket  *socket
	stream  stream
	drops   uint32
	charged int

	rejoined, renewed time.Duration // when; 0 is not lately
}

func (m *membership) run(ctx context.Context) error {
	interval := min(max(time.Duration(m.socket.buffer)*time.Second/peakRate, minInterval), maxInterval)
	began := time.Since(m.epoch)
	checked := began
	m.stream.heard = began
	timer := time.NewTimer(minInterval)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-timer.C:
		}
		now, more, err := m.drain()
		if err != nil {
			return err
		}
		if err := m.keep(now); err != nil {
			return err
		}
		if silent := now-m.stream.heard >= m.cfg.Silence; silent || now-checked >= checkInterval {
			if err := m.check(now, silent); err != nil {
				return err
			}
			checked = now
		}
		switch {
		case more:
			timer.Reset(0)
		case !m.stream.begun() && now-began < eagerTime: // a viewer is waiting
			timer.Reset(minInterval)
		default: // in step with the other groups, so that the process wakes once for all
			timer.Reset(interval - time.Since(m.epoch)%interval)
		}
	}
}

// drain passes on what the kernel holds.
func (m *membership) drain() (now time.Duration, more bool, err error) {
	b := <-m.batches
	if b == nil {
		b = newBatch()
	}
	defer func() { m.batches <- b }()
	now, more = time.Since(m.epoch), true
	m.stream.out = b.out
	for reads := 0; more && reads < maxReads; reads++ {
		n, err := m.socket.read(b)
		if err != nil {
			return now, false, err
		}
		for i := range n {
			from, data := b.datagram(i)
			m.stream.take(from, data, now)
		}
		more = n == batchSize
	}
	if !more {
		m.stream.expire(now)
	}
	m.stream.flush()
	m.charge(m.stream.waiting())
	return now, more, m.stream.err
}

// keep mends a membership that a switch has forgotten, as it does after some minutes if no query reaches us.
func (m *membership) keep(now time.Duration) error {
	switch {
	case m.rejoined == 0 && m.stream.begun() && now-m.stream.heard >= checkInterval:
		m.rejoined = now
		if _, err := m.socket.link(); err != nil {
			return err
		}
		return m.socket.rejoin(m.group) // it could lose a datagram, so it is only for a group that has stopped
	case m.rejoined != 0 && m.stream.heard > m.rejoined:
		if m.stream.heard-m.rejoined < checkInterval/4 {
			m.lapses.Store(true)
			m.warn("multicast_lapse", fmt.Sprintf("%s stopped, and came back when it was joined again", m.group),
				"if this recurs, let IGMP and MLD queries through the firewall, or turn on the network's querier")
		}
		m.rejoined = 0
	case m.lapses.Load() && (m.renewed == 0 || now-m.renewed >= renewInterval):
		m.renewed = now
		m.socket.report(m.group)
	}
	return nil
}

func (m *membership) check(now time.Duration, silent bool) error {
	if drops := m.socket.drops(); drops != m.drops {
		if !m.stream.sender.rtp { // or its numbers tell
			m.stream.sink.Lost(int(drops - m.drops))
		}
		advice := "give the gateway more CPU"
		if m.socket.buffer < WantedBuffer {
			advice = fmt.Sprintf("sysctl -w net.core.rmem_max=%d", WantedBuffer)
		}
		m.warn("multicast_overrun", fmt.Sprintf("the kernel dropped %d datagrams of %s before they were read", drops-m.drops, m.group), advice)
		m.drops = drops
	}
	if other := m.stream.ignored; other.IsValid() {
		m.warn("multicast_senders", fmt.Sprintf("%s has two senders: %s is relayed, and %s is not", m.group, m.stream.sender.from, other), "name the sender, as in SOURCE@GROUP:PORT")
		m.stream.ignored = netip.AddrPort{}
	}
	if !silent && now-m.stream.heard < checkInterval {
		return nil
	}
	// The membership outlives a link that is down for a moment, but not one that is made anew.
	up, err := m.socket.link()
	switch {
	case err != nil || !silent:
		return err
	case !up:
		return errors.New("the interface is down")
	case m.stream.foreign > m.stream.heard:
		return errors.New("datagrams arrive, but hold neither MPEG-TS nor MPEG audio")
	}
	return fmt.Errorf("nothing arrived for %v; slwcache doctor --multicast %s looks for the cause", m.cfg.Silence, m.cfg.Interface)
}

func (m *membership) warn(reason, message, setting string) {
	if m.cfg.Warnings != nil {
		m.cfg.Warnings.Raise(front.Cause{Front: "tv", Reason: reason, Message: message, Setting: setting})
	}
}

func (m *membership) charge(bytes int) {
	if bytes != m.charged && m.cfg.Account != nil {
		m.cfg.Account.Buffer(int64(bytes - m.charged))
		m.charged = bytes
	}
}

func (m *membership) close() {
	m.socket.close()
	m.charge(0)
}
