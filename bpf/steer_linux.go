package bpf

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// steeredPort is the TCP port that Steer takes from the LAN.
const steeredPort = 80

const (
	// maxSteered limits the connections that are steered, or ended lately.
	maxSteered = 65536

	// How long a silent connection is remembered: an open one, for longer than
	// TCP's longest pause between retransmissions, and any other.
	openLife  = 5 * time.Minute
	otherLife = 30 * time.Second
)

// Steering is a second pair of programs, which hand the LAN's new connections to
// port 80, or to chosen ports, to a local listener. Its methods but Close may be called concurrently.
type Steering struct {
	objects *ebpf.Collection
	port    uint16

	mu   sync.Mutex // for lans
	lans lans
}

type steerOptions struct {
	connections uint32
	legacy      bool
	dialled     []uint16 // none: steeredPort
}

// Steer attaches to an Ethernet interface or bridge port of the calling thread's
// network namespace, and counts as the first Beat. The listener must be on that
// port of every address, and keep its connections from being silent for 30 s, as
// Go's default keep-alive does.
func Steer(iface string, port uint16) (*Steering, error) {
	return SteerPorts(iface, port, nil)
}

// SteerPorts is Steer for the connections to other TCP ports than 80, or further ones. With none it is Steer.
func SteerPorts(iface string, port uint16, dialled []uint16) (*Steering, error) {
	return steer(iface, port, steerOptions{connections: maxSteered, dialled: dialled})
}

func steer(iface string, port uint16, o steerOptions) (*Steering, error) {
	if len(o.dialled) == 0 {
		o.dialled = []uint16{steeredPort}
	}
	if port == 0 || slices.Contains(o.dialled, port) {
		return nil, fmt.Errorf("cannot steer to port %d; choose another", port)
	}
	s := &Steering{port: port}
	if err := s.open(iface, o); err != nil {
		_ = s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Steering) open(iface string, o steerOptions) error {
	s.lans = lans{use: "http", legacy: o.legacy, equip: s.equip}
	if err := s.lans.open(iface, steerNeeds); err != nil {
		return err
	}
	if err := s.load(o.connections); err != nil {
		return err
	}
	var set steerPortSet
	for _, port := range o.dialled {
		set.Bits[port/8] |= 1 << (port % 8)
	}
	if err := s.objects.Maps[steerMapPorts].Put(uint32(0), &set); err != nil {
		return fmt.Errorf("set the ports to steer: %w", err)
	}
	s.lans.programs = programs{steerFilterName, s.objects.Programs[steerProgSlwcacheSteer], s.objects.Programs[steerProgSlwcacheReply]}
	if err := s.SetInterfaces([]string{iface}); err != nil {
		return err
	}
	s.Beat()
	return nil
}

// SetInterfaces attaches to these interfaces and no others; on an error nothing
// has changed. The connections on one that is left out are cut.
func (s *Steering) SetInterfaces(names []string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lans.set(names, func(Interface) {})
}

// LeaveAlone steers no new connection from or to these networks.
func (s *Steering) LeaveAlone(networks []netip.Prefix) error {
	return setAlone(s.objects.Maps[steerMapAlone], networks)
}

// InNamespace runs fn in the interfaces' network namespace.
func (s *Steering) InNamespace(fn func() error) error { return s.lans.home.do(fn) }

func (s *Steering) load(connections uint32) error {
	spec, err := loadSteer()
	if err != nil {
		return err
	}
	spec.Maps[steerMapConnections].MaxEntries = connections
	spec.Maps[steerMapOwn].MaxEntries = 2 * maxOwnAddresses
	spec.Maps[steerMapAlone].MaxEntries = 2 * maxAlone
	spec.Maps[steerMapTargets].MaxEntries = 2 * maxInterfaces
	s.objects, err = ebpf.NewCollection(spec)
	if err != nil {
		return explainLoad(err, kernelRelease())
	}
	return nil
}

// Close detaches the programs, which cuts the connections that are still open.
func (s *Steering) Close() error {
	err := s.lans.Close()
	if s.objects != nil {
		s.objects.Close()
	}
	return err
}

// Beat tells the programs that the listener is alive. They steer no new
// connection once the last beat is a second old.
func (s *Steering) Beat() { s.beat(0) }

// Retire leaves new connections to their origins until the next Beat.
func (s *Steering) Retire() { s.beat(time.Hour) }

func (s *Steering) beat(age time.Duration) {
	// An array's entry can be written until it is closed.
	_ = s.objects.Maps[steerMapListener].Put(uint32(0), &steerListener{Beat: uint64(monotonic() - age), Port: s.port})
}

// monotonic reads the programs' clock, which every kernel has.
func monotonic() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now)
	return time.Duration(now.Nano())
}

// Dialled returns the address that the client of an accepted connection asked
// for. It is false for a connection that was not steered.
func (s *Steering) Dialled(client, local netip.AddrPort) (netip.AddrPort, bool) {
	var c steerConnection
	key := steerClient{Address: toSteerAddress(client.Addr()), Port: uint32(client.Port())}
	if s.objects.Maps[steerMapConnections].Lookup(&key, &c) != nil || !c.Open || c.GivenUp || c.Gateway != toSteerAddress(local.Addr()) {
		return netip.AddrPort{}, false
	}
	return netip.AddrPortFrom(c.Dialled.addr(), c.DialledPort), true
}

// Sweep forgets the connections that have ended. Call it every few seconds.
func (s *Steering) Sweep() error { return s.sweep(monotonic()) }

func (s *Steering) sweep(now time.Duration) error {
	var (
		table = s.objects.Maps[steerMapConnections]
		key   steerClient
		c     steerConnection
		ended []steerClient
	)
	entries := table.Iterate()
	for entries.Next(&key, &c) {
		if c.expired(now) {
			ended = append(ended, key)
		}
	}
	for _, key := range ended {
		// The client may have used the port again meanwhile.
		if table.Lookup(&key, &c) == nil && c.expired(now) {
			_ = table.Delete(&key) // or the program did
		}
	}
	// A walk is aborted when the programs change much under it; the next goes on.
	if err := entries.Err(); err != nil && !errors.Is(err, ebpf.ErrIterationAborted) {
		return fmt.Errorf("list the steered connections: %w", err)
	}
	return nil
}

func (c *steerConnection) expired(now time.Duration) bool {
	silent := now - time.Duration(c.Seen)
	if !c.Open || c.ClientDone && c.GatewayDone {
		return silent > otherLife
	}
	return silent > openLife
}
