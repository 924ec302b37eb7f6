package conns

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"slwcache/internal/front"
	"slwcache/internal/pause"
)

// descriptors is the state of the process's file descriptors. Viewers leave a
// reserve of them. Fetches from origins may use two thirds of that, and the rest
// is for the admin port, the cluster and the clients that are being refused.
type descriptors struct {
	limit int
	// next is the lowest that is free, or the limit. The kernel hands out the
	// lowest, so whoever stops at some number leaves all above it to others.
	next int
}

const maxReserve = 3072

func (d descriptors) reserve() int     { return min(d.limit/8*3, maxReserve) }
func (d descriptors) maxViewers() int  { return d.limit - d.reserve() }
func (d descriptors) maxRefusing() int { return max(d.reserve()/6, 1) }
func (d descriptors) short() bool      { return d.next >= d.limit-d.reserve()/3 }
func (d descriptors) exhausted() bool  { return d.next >= d.limit }

const raiseLimit = "raise ulimit -n, or LimitNOFILE= in the unit"

func (d descriptors) cause(name, effect string) front.Cause {
	return front.Cause{
		Front: name, Reason: "open_files", Setting: raiseLimit,
		Message: fmt.Sprintf("%s: the limit of %d open files leaves room for at most %d viewers", effect, d.limit, d.maxViewers()),
	}
}

// ErrNoDescriptor is in the error of CheckDial.
var ErrNoDescriptor = errors.New("no descriptor is left for a fetch")

// CheckDial fails if a connection to an origin would take a descriptor that the admin port and the cluster need.
func CheckDial() error {
	if d := readDescriptors(); d.short() {
		return fmt.Errorf("%w under the limit of %d open files: %s", ErrNoDescriptor, d.limit, raiseLimit)
	}
	return nil
}

// Crowded reports whether viewers will soon be refused for want of descriptors.
// It is for a front that can send them elsewhere, which is the effect that the cause names.
func Crowded(name, effect string) (front.Cause, bool) {
	if d := readDescriptors(); d.next >= d.maxViewers()-d.reserve()/3 {
		return d.cause(name, effect), true
	}
	return front.Cause{}, false
}

// spareListener keeps a descriptor, and gives it up to accept a client when no other is left.
type spareListener struct {
	net.Listener
	ctx    context.Context
	cancel context.CancelFunc

	mu      sync.Mutex
	release func() // nil without the spare
}

// WithSpare returns a listener that leaves no client in the backlog for want of
// a descriptor. Its Accept waits out the errors that pass.
func WithSpare(l net.Listener) net.Listener {
	s := &spareListener{Listener: l}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.takeSpare()
	return s
}

func (s *spareListener) Accept() (net.Conn, error) {
	for {
		c, err := s.Listener.Accept()
		if err == nil {
			s.takeSpare()
			return c, nil
		}
		if temporary, ok := err.(interface{ Temporary() bool }); !ok || !temporary.Temporary() {
			return nil, err
		}
		if !s.releaseSpare() && !pause.For(s.ctx, retryInterval) {
			return nil, net.ErrClosed
		}
	}
}

func (s *spareListener) Close() error {
	s.cancel()
	s.releaseSpare()
	return s.Listener.Close()
}

func (s *spareListener) takeSpare() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.release == nil && s.ctx.Err() == nil {
		_, s.release = takeDescriptor()
	}
}

func (s *spareListener) releaseSpare() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.release == nil {
		return false
	}
	s.release()
	s.release = nil
	return true
}
