// Package track is the table of flows. It follows handshakes, opens and closes
// flows, and counts why the others pass uncached.
package track

import (
	"cmp"
	"errors"
	"hash/maphash"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"time"

	"slwcache/internal/ppspp"
	"slwcache/internal/recent"
	"slwcache/redirect/internal/fetch"
	"slwcache/redirect/internal/flow"
	"slwcache/redirect/internal/swarm"
)

const (
	maxUncached = 8192             // flows whose reason is remembered, in each half of a recent.Map
	maxIdle     = 3 * time.Minute  // RFC 7574, section 3.12
	coldAfter   = 10 * time.Second // a flow that has been silent so long gives way in a full table
)

// Why a flow or a datagram passed uncached, besides the reasons for refusing a handshake.
const (
	HandshakeMissed = "handshake_missed"
	FlowLimit       = "flow_limit"
	SwarmLimit      = "swarm_limit"
	Malformed       = "malformed"
	WideRequest     = "wide_request"
	RepliesIgnored  = "replies_ignored"
	LeftAlone       = "left_alone"
	ForgingPeer     = "forging_peer"
)

// Passed counts what went by uncached for one reason.
type Passed struct{ Flows, Datagrams uint64 }

// uncached is a flow that we do not serve.
type uncached struct {
	reason  string
	counted bool
}

// Config is what a Table works with.
type Config struct {
	Clock    *flow.Clock
	Swarms   *swarm.Table
	Fetches  *fetch.Table
	Kernel   flow.Kernel
	MaxFlows int
	// Opened gets each new flow, with the peer's handshake if that came first: it may carry HAVEs.
	Opened func(f *flow.Flow, fromPeer []byte)
}

// Table is the flows of one engine.
type Table struct {
	Config
	IgnoreRepeats bool // in a capture, a repeated handshake is most likely a second recording
	Passed        map[string]Passed

	index      index
	byCookie   map[uint32]*flow.Flow
	lastCookie uint32
	leftAlone  []netip.Prefix
	openings   recent.Map[key, opening]
	uncached   recent.Map[key, uncached]
	cold       []*flow.Flow // candidates for eviction, the longest silent first

	openingsAged, uncachedAged, nextColdSearch time.Duration
}

// New returns an empty table.
func New(cfg Config) *Table {
	return &Table{
		Config: cfg, Passed: map[string]Passed{},
		index: index{maphash.MakeSeed(), map[uint64]*flow.Flow{}}, byCookie: map[uint32]*flow.Flow{},
		openings: recent.New[key, opening](maxOpenings), uncached: recent.New[key, uncached](maxUncached),
	}
}

// Len counts the open flows.
func (t *Table) Len() int { return len(t.byCookie) }

// All visits the open flows.
func (t *Table) All() iter.Seq[*flow.Flow] { return maps.Values(t.byCookie) }

// ByCookie returns a flow, or nil.
func (t *Table) ByCookie(cookie uint32) *flow.Flow { return t.byCookie[cookie] }

// open starts to serve f, or returns why it cannot.
func (t *Table) open(f *flow.Flow, params ppspp.Params) (reason string) {
	if t.Len() >= t.MaxFlows && !t.evictFlow() {
		return FlowLimit
	}
	s, err := t.Swarms.Open(params)
	if errors.Is(err, swarm.ErrFull) && t.evictSwarm() {
		s, err = t.Swarms.Open(params)
	}
	if err != nil {
		return reasonOf(err)
	}
	f.Swarm = s
	for f.Cookie == 0 || t.byCookie[f.Cookie] != nil {
		t.lastCookie++
		f.Cookie = t.lastCookie
	}
	t.Swarms.Join(f)
	if err := t.Kernel.Set(f); err != nil {
		return FlowLimit
	}
	t.index.add(f)
	t.byCookie[f.Cookie], s.Flows[f] = f, struct{}{}
	return ""
}

func reasonOf(err error) string {
	if refusal, ok := errors.AsType[ppspp.Refusal](err); ok {
		return string(refusal)
	}
	if errors.Is(err, swarm.ErrFull) {
		return SwarmLimit
	}
	return Malformed
}

func (t *Table) isCold(f *flow.Flow) bool { return t.Clock.Now-f.Seen >= coldAfter }

// evictFlow closes the flow that has been silent longest, if it is cold. It searches the table once a second at most.
func (t *Table) evictFlow() bool {
	if t.Clock.Now >= t.nextColdSearch {
		t.nextColdSearch = t.Clock.Now + time.Second
		t.cold = slices.DeleteFunc(slices.Collect(t.All()), func(f *flow.Flow) bool { return !t.isCold(f) })
		slices.SortFunc(t.cold, func(a, b *flow.Flow) int { return cmp.Compare(a.Seen, b.Seen) })
	}
	for len(t.cold) > 0 {
		f := t.cold[0]
		t.cold = t.cold[1:]
		if !f.Closed && t.isCold(f) {
			t.evict(f, FlowLimit)
			return true
		}
	}
	return false
}

// evictSwarm closes the flows of a swarm in which all are cold.
func (t *Table) evictSwarm() bool {
swarms:
	for s := range t.Swarms.All() {
		for f := range s.Flows {
			if !t.isCold(f) {
				continue swarms
			}
		}
		for f := range s.Flows {
			t.evict(f, SwarmLimit)
		}
		return true
	}
	return false
}

// evict counts a flow as passed only if it asks again: most have ended.
func (t *Table) evict(f *flow.Flow, reason string) {
	t.Close(f)
	t.uncached.Put(outKey(f), uncached{reason: reason})
}

// Close stops serving f. What its viewer still waits for goes upstream.
func (t *Table) Close(f *flow.Flow) {
	if f.Closed {
		return
	}
	t.Fetches.Withdraw(f, flow.Everything, true)
	f.Closed = true
	t.Kernel.Remove(f)
	t.index.remove(f)
	delete(t.byCookie, f.Cookie)
	delete(f.Swarm.Flows, f)
	f.Swarm.Left = t.Clock.Now
}

// End is Close for a channel that one of its ends has closed.
func (t *Table) End(f *flow.Flow) {
	t.Fetches.Withdraw(f, flow.Everything, false)
	t.Close(f)
}

// Pass lets a flow pass uncached from now on.
func (t *Table) Pass(f *flow.Flow, reason string) {
	t.Close(f)
	t.countFlow(outKey(f), reason)
}

func (t *Table) countFlow(k key, reason string) {
	now := uncached{reason, true}
	if old, _ := t.uncached.Get(k); old != now {
		p := t.Passed[reason]
		p.Flows++
		t.Passed[reason] = p
	}
	t.uncached.Put(k, now)
}

// CountDatagram counts one that passes uncached.
func (t *Table) CountDatagram(reason string) {
	p := t.Passed[reason]
	p.Datagrams++
	t.Passed[reason] = p
}

// LeaveAlone lets the flows from or to these networks pass, open ones too.
func (t *Table) LeaveAlone(networks []netip.Prefix) {
	t.leftAlone = slices.Clone(networks)
	for f := range t.All() {
		if t.isLeftAlone(f) {
			t.Pass(f, LeftAlone)
		}
	}
}

func (t *Table) isLeftAlone(f *flow.Flow) bool {
	return slices.ContainsFunc(t.leftAlone, func(p netip.Prefix) bool {
		return p.Contains(f.Viewer.Addr()) || p.Contains(f.Peer.Addr())
	})
}

// CloseLAN closes the flows of one interface.
func (t *Table) CloseLAN(l *flow.LAN) {
	for f := range t.All() {
		if f.LAN == l {
			t.Close(f)
		}
	}
}

// MoveLAN follows an interface to another device or MTU.
func (t *Table) MoveLAN(l *flow.LAN, index, mtu int) {
	flows := slices.DeleteFunc(slices.Collect(t.All()), func(f *flow.Flow) bool { return f.LAN != l })
	for _, f := range flows {
		f.Moved = f.Moved || index != l.Index
		t.Kernel.Remove(f)
	}
	l.Index, l.MTU = index, mtu
	for _, f := range flows {
		if t.Kernel.Set(f) != nil {
			t.Pass(f, FlowLimit)
		}
	}
}

// Sweep forgets flows and handshakes that have gone silent.
func (t *Table) Sweep() {
	now := t.Clock.Now
	for f := range t.All() {
		if now-f.Seen > maxIdle {
			t.Close(f)
		}
	}
	if now-t.openingsAged >= openingLife {
		t.openings.Age()
		t.openingsAged = now
	}
	if now-t.uncachedAged >= maxIdle {
		t.uncached.Age()
		t.uncachedAged = now
	}
	t.cold = nil
}
