package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"runtime"
	"syscall"

	"github.com/vishvananda/netns"
)

// receiveBuffer lets a peer that waits for the CPU lose nothing meanwhile.
const receiveBuffer = 8 << 20

// Namespace is a network namespace with no name and no mount. Only open
// descriptors keep it alive, so it ends with the process however that ends.
type Namespace struct {
	handle netns.NsHandle
}

func newNamespace() (*Namespace, error) {
	n := &Namespace{handle: netns.None()}
	err := onThread(func() (err error) {
		n.handle, err = netns.New()
		return err
	})
	if err != nil {
		return nil, errors.Join(err, n.close())
	}
	return n, nil
}

// Do runs fn inside the namespace. Membership is per thread: goroutines that
// fn starts are outside, but sockets that it opens stay inside.
func (n *Namespace) Do(fn func() error) error {
	return onThread(func() error {
		if err := netns.Set(n.handle); err != nil {
			return fmt.Errorf("enter a network namespace: %w", err)
		}
		return fn()
	})
}

// Start starts a program inside the namespace. It is killed if this process dies.
func (n *Namespace) Start(cmd *exec.Cmd) error {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	return n.Do(cmd.Start)
}

// ListenUDP opens a socket inside the namespace.
func (n *Namespace) ListenUDP(addr netip.AddrPort) (conn *net.UDPConn, err error) {
	err = n.Do(func() error {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
		return err
	})
	if err != nil {
		return nil, err
	}
	if raw, err := conn.SyscallConn(); err == nil {
		// If this is refused, the usual buffer serves all but a busy machine.
		_ = raw.Control(func(fd uintptr) {
			_ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUFFORCE, receiveBuffer)
		})
	}
	return conn, nil
}

func (n *Namespace) close() error {
	if n == nil || !n.handle.IsOpen() {
		return nil
	}
	return n.handle.Close()
}

// onThread runs fn, which may change the thread's namespace, and changes it back.
func onThread(fn func() error) (err error) {
	runtime.LockOSThread()
	home, err := netns.Get()
	if err != nil {
		runtime.UnlockOSThread()
		return fmt.Errorf("find this thread's network namespace: %w", err)
	}
	defer func() {
		err = errors.Join(err, returnTo(home), home.Close())
	}()
	return fn()
}

// returnTo unlocks the thread only once it is home, so that no other
// goroutine can land in the wrong namespace.
func returnTo(home netns.NsHandle) error {
	here, err := netns.Get()
	if err != nil {
		return fmt.Errorf("find this thread's network namespace: %w", err)
	}
	// Without privileges the thread never left, and may not call setns.
	if !here.Equal(home) {
		err = netns.Set(home)
	}
	if err == nil {
		runtime.UnlockOSThread()
	}
	return errors.Join(err, here.Close())
}
