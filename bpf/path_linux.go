package bpf

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"

	"slwcache/pieces"
)

// Path is the kernel path on some interfaces, which share its store, flows and
// ring. One goroutine at a time uses it, on any thread. Others may call Wake and
// Counters, and one may be in Wait.
type Path struct {
	lans       lans
	loaded     *loaded
	flows      *ebpf.Map
	ring       *ring
	sendFailed atomic.Uint64
	parts      closers // nil once closed

	// The same instant on Go's clock and on the programs'.
	opened   time.Time
	openedNS int64
}

// Open loads the programs and attaches them to an Ethernet interface of the
// calling thread's network namespace. It counts as the first Beat.
func Open(iface string, o Options) (*Path, error) {
	o.MaxFlows, o.RingBytes = cmp.Or(o.MaxFlows, defaultMaxFlows), cmp.Or(o.RingBytes, DefaultRingBytes)
	if err := o.check(); err != nil {
		return nil, err
	}
	p := &Path{}
	if err := p.open(iface, o); err != nil {
		_ = p.Close()
		return nil, err
	}
	return p, nil
}

func (o Options) check() error {
	const maxFlows, maxRingBytes = 1 << 24, 1 << 30
	if slots, _ := pieces.Geometry(o.Memory); slots < pieces.MaxParts {
		return fmt.Errorf("%d bytes of memory hold no piece; raise --memory", o.Memory)
	}
	if o.MaxFlows < 1 || o.MaxFlows > maxFlows {
		return fmt.Errorf("the limit on flows is %d, and must be from 1 to %d", o.MaxFlows, maxFlows)
	}
	if n := o.RingBytes; n < os.Getpagesize() || n > maxRingBytes || n&(n-1) != 0 {
		return fmt.Errorf("the ring's size is %d, and must be a power of two from %d to %d", n, os.Getpagesize(), maxRingBytes)
	}
	return nil
}

func (p *Path) open(iface string, o Options) (err error) {
	p.lans = lans{use: "interface", legacy: o.Legacy}
	p.lans.equip = func(l *lan) (attachment, error) { return newSenders(l.Index, &p.sendFailed) }
	// Last, so that the programs are detached first.
	defer func() { p.parts = append(p.parts, &p.lans) }()
	if err := p.lans.open(iface, pathNeeds); err != nil {
		return err
	}
	p.loaded, err = load(o)
	if err != nil {
		return err
	}
	p.parts = append(p.parts, p.loaded)
	p.flows = p.loaded.objects.Maps[kernelMapFlows]
	p.ring, err = newRing(p.loaded)
	if err != nil {
		return err
	}
	p.parts = append(p.parts, p.ring)
	p.lans.programs = programs{filterName, p.loaded.ingress, p.loaded.egress}
	if err := p.SetInterfaces([]string{iface}, nil); err != nil {
		return err
	}
	p.openedNS, p.opened = int64(monotonic()), time.Now()
	p.Beat()
	return nil
}

// SetInterfaces attaches to these interfaces and no others; on an error nothing
// has changed. It calls leaving before it detaches from one, so that the caller
// can still send on it, and delete its flows.
func (p *Path) SetInterfaces(names []string, leaving func(Interface)) error {
	defer p.noteMTU()
	return p.lans.set(names, leaving)
}

// Watch looks at the interfaces, and attaches again to any that was deleted and
// is back. Its flows must then be set again, with its new index.
func (p *Path) Watch() {
	p.lans.watch()
	p.noteMTU()
}

// Interfaces returns what Watch or SetInterfaces last saw.
func (p *Path) Interfaces() []Interface { return p.lans.interfaces() }

func (p *Path) noteMTU() {
	smallest := math.MaxInt32
	for _, l := range p.lans.list {
		smallest = min(smallest, cmp.Or(l.MTU, smallest))
	}
	atomic.StoreUint32(&p.loaded.control.Mtu, uint32(smallest))
}

// LeaveAlone keeps the programs from taking datagrams from or to these networks,
// unless they belong to a Flow.
func (p *Path) LeaveAlone(networks []netip.Prefix) error {
	return setAlone(p.loaded.objects.Maps[kernelMapAlone], networks)
}

// PassThrough makes the programs answer and take nothing while it is on. They go on copying.
func (p *Path) PassThrough(on bool) {
	var flag uint32
	if on {
		flag = 1
	}
	atomic.StoreUint32(&p.loaded.control.Passing, flag)
}

// Close detaches the programs and frees everything, the Store's memory too.
// Datagrams that were taken and not yet read are lost: call Retire first.
func (p *Path) Close() error {
	parts := p.parts
	p.parts = nil
	return parts.Close()
}

// Store returns the pieces that the kernel answers from. It must not be used
// after Close.
func (p *Path) Store() *pieces.Store { return p.loaded.store }

// Beat tells the programs that the engine is alive. They take nothing once the
// last beat is 250 ms old, and pass everything once it is a second old.
func (p *Path) Beat() { p.beat(0) }

// BeatAhead is a Beat that lasts 900 ms longer, nearly the most that the programs
// accept. It is for a caller that drives a Path step by step, and has no timer.
func (p *Path) BeatAhead() { p.beat(-900 * time.Millisecond) }

// Retire makes the programs pass everything until the next Beat, so that the
// engine can read and send on what they took before it closes.
func (p *Path) Retire() { p.beat(time.Hour) }

func (p *Path) beat(age time.Duration) {
	if p.parts == nil {
		return
	}
	now := time.Now()
	ns := p.openedNS + int64(now.Sub(p.opened))
	atomic.StoreUint64(&p.loaded.control.WallOffset, uint64(now.UnixNano()-ns))
	atomic.StoreUint64(&p.loaded.control.Beat, uint64(ns-int64(age)))
}

// Wait returns at an urgent event, or after the timeout. Answered requests and
// datagrams with no REQUEST are not urgent, so the caller should Read every 10 ms or so.
func (p *Path) Wait(timeout time.Duration) error { return p.ring.await(timeout) }

// Read hands fn a bounded batch of events, and does not wait.
func (p *Path) Read(fn func(*Event)) error {
	if p.parts == nil {
		return os.ErrClosed
	}
	p.ring.drain(fn)
	return nil
}

// Drain hands fn all the events that there are now.
func (p *Path) Drain(fn func(*Event)) { p.ring.catchUp(fn) }

// Wake ends the current wait, or else the next.
func (p *Path) Wake() { p.ring.wake() }

// ToViewer queues a copy of an Ethernet frame to leave by the interface of that index.
func (p *Path) ToViewer(index int, frame []byte) {
	if s := p.sendersAt(index); s != nil {
		s.toViewer.add(frame)
	}
}

// ToPeer queues a copy of an Ethernet frame to enter by the interface of that index
// as if a viewer had sent it, so that it is routed, translated or bridged alike.
func (p *Path) ToPeer(index int, frame []byte) {
	if s := p.sendersAt(index); s != nil {
		s.toPeer.add(frame)
	}
}

func (p *Path) sendersAt(index int) *senders {
	for _, l := range p.lans.list {
		if s, ok := l.extra.(*senders); ok && l.Index == index {
			return s
		}
	}
	p.sendFailed.Add(1)
	return nil
}

// Flush sends what is queued. Frames that are refused, or whose interface is gone,
// only count in Counters.SendFailed.
func (p *Path) Flush() {
	for _, l := range p.lans.list {
		if s, ok := l.extra.(*senders); ok {
			s.toViewer.flush()
			s.toPeer.flush()
		}
	}
}

// Counters returns the counts so far; after Close the kernel's share is gone.
func (p *Path) Counters() Counters {
	c := Counters{SendFailed: p.sendFailed.Load()}
	var perCPU []kernelCounters
	if p.loaded.objects.Maps[kernelMapCounters].Lookup(uint32(0), &perCPU) != nil {
		return c
	}
	for _, k := range perCPU {
		c.RingFull += k.RingFull
		c.Answered += k.Answered
		c.Torn += k.Torn
		c.Split += k.Split
		c.SendFailed += k.SendFailed
	}
	return c
}
