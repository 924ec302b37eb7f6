package bpf

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"slwcache/pieces"
)

// Path is the kernel path on one interface. One goroutine at a time uses it,
// on any thread; Wake and Counters may be called from others.
type Path struct {
	name             string
	mtu, index       int
	netlink          *netlink.Handle
	loaded           *loaded
	flows            *ebpf.Map
	ring             *ring
	toViewer, toPeer *sender
	parts            closers // nil once closed

	// The same instant on Go's clock and on the programs'.
	opened   time.Time
	openedNS int64
}

// Open loads the programs and attaches them to an Ethernet interface of the
// calling thread's network namespace. It counts as the first Beat.
func Open(iface string, o Options) (*Path, error) {
	o.MaxFlows, o.RingBytes = cmp.Or(o.MaxFlows, DefaultMaxFlows), cmp.Or(o.RingBytes, DefaultRingBytes)
	if err := o.check(); err != nil {
		return nil, err
	}
	p := &Path{name: iface}
	if err := p.open(o); err != nil {
		_ = p.Close()
		return nil, err
	}
	return p, nil
}

func (o Options) check() error {
	const mostFlows, mostRingBytes = 1 << 24, 1 << 30
	if slots, _ := pieces.Geometry(o.Memory); slots < pieces.MaxParts {
		return fmt.Errorf("%d bytes of memory hold no piece; raise --memory", o.Memory)
	}
	if o.MaxFlows < 1 || o.MaxFlows > mostFlows {
		return fmt.Errorf("the limit on flows is %d, and must be from 1 to %d", o.MaxFlows, mostFlows)
	}
	if n := o.RingBytes; n < os.Getpagesize() || n > mostRingBytes || n&(n-1) != 0 {
		return fmt.Errorf("the ring's size is %d, and must be a power of two from %d to %d", n, os.Getpagesize(), mostRingBytes)
	}
	return nil
}

type netlinkCloser struct{ *netlink.Handle }

func (n netlinkCloser) Close() error {
	n.Handle.Close()
	return nil
}

func (p *Path) open(o Options) error {
	nl, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return fmt.Errorf("open a netlink socket: %w", err)
	}
	p.parts = append(p.parts, netlinkCloser{nl})
	dev, err := findInterface(nl, p.name)
	if err != nil {
		return err
	}
	p.netlink, p.index = nl, dev.Attrs().Index
	if err := checkPrivileges(); err != nil {
		return err
	}
	claimed, err := claim(dev, "interface")
	if err != nil {
		return err
	}
	p.parts = append(p.parts, claimed)
	if err := p.prepare(dev.Attrs(), o); err != nil {
		return err
	}
	attached, err := attach(nl, dev, programs{filterName, p.loaded.ingress, p.loaded.egress}, o.Legacy)
	if err != nil {
		return fmt.Errorf("attach to %q: %w", p.name, err)
	}
	p.parts = append(p.parts, attached)

	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &now); err != nil {
		return fmt.Errorf("read the clock: %w", err)
	}
	p.opened, p.openedNS = time.Now(), now.Nano()
	p.Beat()
	return nil
}

// prepare makes all that has to be there before the first frame.
func (p *Path) prepare(dev *netlink.LinkAttrs, o Options) (err error) {
	p.mtu = dev.MTU
	if p.loaded, err = load(o, dev.MTU); err != nil {
		return err
	}
	p.parts = append(p.parts, p.loaded)
	p.flows = p.loaded.objects.Maps[kernelMapFlows]
	if p.ring, err = newRing(p.loaded); err != nil {
		return err
	}
	p.parts = append(p.parts, p.ring)
	if p.toViewer, err = newSender(dev.Index, kernelMarkMARK_TO_VIEWER); err != nil {
		return err
	}
	p.parts = append(p.parts, p.toViewer)
	if p.toPeer, err = newSender(dev.Index, kernelMarkMARK_TO_PEER); err != nil {
		return err
	}
	p.parts = append(p.parts, p.toPeer)
	return nil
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

// MTU returns the interface's MTU as it was at Open.
func (p *Path) MTU() int { return p.mtu }

// Beat tells the programs that the engine is alive. They take nothing once the
// last beat is 250 ms old, and pass everything once it is a second old.
func (p *Path) Beat() { p.beat(0) }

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

// Read hands fn a bounded batch of events. If there are none, it first waits
// for an urgent one, at most for wait. Answered requests and datagrams with no
// REQUEST are not urgent, so the caller should come back every 10 ms or so.
func (p *Path) Read(wait time.Duration, fn func(*Event)) error {
	if p.parts == nil {
		return os.ErrClosed
	}
	return p.ring.read(wait, fn)
}

// Wake ends the wait of the current Read, or else of the next.
func (p *Path) Wake() { p.ring.wake() }

// ToViewer queues a copy of an Ethernet frame to leave by the interface.
func (p *Path) ToViewer(frame []byte) { p.toViewer.add(frame) }

// ToPeer queues a copy of an Ethernet frame to enter the gateway as if a viewer
// had sent it, so that it is routed, translated or bridged like the viewer's.
func (p *Path) ToPeer(frame []byte) { p.toPeer.add(frame) }

// Flush sends what is queued. Frames that are refused only count in
// Counters.SendFailed; an error means that the interface is gone.
func (p *Path) Flush() error {
	p.toViewer.flush()
	p.toPeer.flush()
	if p.toViewer.gone || p.toPeer.gone {
		return p.removed()
	}
	return nil
}

// LinkUp reports whether the interface is up. An error means that it is gone.
func (p *Path) LinkUp() (bool, error) {
	dev, err := p.netlink.LinkByIndex(p.index)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		return false, p.removed()
	}
	return err != nil || dev.Attrs().Flags&net.FlagUp != 0, nil
}

func (p *Path) removed() error {
	return fmt.Errorf("%w: %q was removed; start slwcache again once it is back", ErrNoInterface, p.name)
}

// Counters returns the counts so far; after Close the kernel's share is gone.
func (p *Path) Counters() Counters {
	c := Counters{SendFailed: p.toViewer.failed.Load() + p.toPeer.failed.Load()}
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
