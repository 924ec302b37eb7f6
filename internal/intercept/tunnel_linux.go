package intercept

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"time"

	"github.com/vishvananda/netns"
)

const (
	dialTimeout = 10 * time.Second
	// idleLimit ends a tunnel through which no byte has gone either way.
	idleLimit    = time.Hour
	tunnelBuffer = 16 << 10 // for each direction
)

// tunnel copies both ways until both have ended. A failure resets both sides.
func tunnel(a, b *conn, idle time.Duration) {
	abort := func() {
		a.abort()
		b.abort()
	}
	if a.broken || b.broken {
		abort()
		return
	}
	_, _ = a.SetReadDeadline(time.Time{}), b.SetReadDeadline(time.Time{})
	timer := time.AfterFunc(idle, abort)
	defer timer.Stop()
	var directions sync.WaitGroup
	for _, ends := range [][2]*conn{{a, b}, {b, a}} {
		directions.Go(func() {
			if pump(ends[0], ends[1], func() { timer.Reset(idle) }) != nil {
				abort()
			}
		})
	}
	directions.Wait()
	_, _ = a.Close(), b.Close()
}

func pump(from, to *conn, progress func()) error {
	buf := make([]byte, tunnelBuffer)
	for {
		n, err := from.Read(buf)
		if errors.Is(err, io.EOF) {
			return to.CloseWrite()
		}
		if err != nil {
			return err
		}
		if _, err := to.Write(buf[:n]); err != nil {
			return err
		}
		progress()
	}
}

// namespace is the network namespace from which tunnels are dialled.
type namespace struct{ netns.NsHandle }

func currentNamespace() (*namespace, error) {
	handle, err := netns.Get()
	if err != nil {
		return nil, fmt.Errorf("find this thread's network namespace: %w", err)
	}
	return &namespace{handle}, nil
}

// dial ties up a thread only if the process lives in another namespace.
func (n *namespace) dial(ctx context.Context, to netip.AddrPort) (*net.TCPConn, error) {
	runtime.LockOSThread()
	here, err := currentNamespace()
	if err != nil {
		runtime.UnlockOSThread()
		return nil, err
	}
	defer here.Close()
	if here.Equal(n.NsHandle) {
		runtime.UnlockOSThread()
	} else {
		defer func() {
			// A thread that cannot return stays locked, and ends with its goroutine.
			if netns.Set(here.NsHandle) == nil {
				runtime.UnlockOSThread()
			}
		}()
		if err := netns.Set(n.NsHandle); err != nil {
			return nil, fmt.Errorf("enter the gateway's network namespace: %w", err)
		}
	}
	dialer := net.Dialer{Timeout: dialTimeout}
	return dialer.DialTCP(ctx, "tcp", netip.AddrPort{}, to)
}
