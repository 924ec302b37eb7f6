package bpf

import (
	"fmt"
	"runtime"

	"github.com/vishvananda/netns"
)

// namespace is the network namespace that the interfaces are in.
type namespace struct{ netns.NsHandle }

func currentNamespace() (*namespace, error) {
	handle, err := netns.GetFromPath("/proc/thread-self/ns/net")
	if err != nil {
		return nil, fmt.Errorf("find this thread's network namespace: %w", err)
	}
	return &namespace{handle}, nil
}

// do ties up a thread, and needs CAP_SYS_ADMIN, only if the process lives in
// another namespace.
func (n *namespace) do(fn func() error) error {
	runtime.LockOSThread()
	here, err := currentNamespace()
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer here.Close()
	if here.Equal(n.NsHandle) {
		runtime.UnlockOSThread()
		return fn()
	}
	defer func() {
		// A thread that cannot return stays locked, and ends with its goroutine.
		if netns.Set(here.NsHandle) == nil {
			runtime.UnlockOSThread()
		}
	}()
	if err := netns.Set(n.NsHandle); err != nil {
		return fmt.Errorf("enter the gateway's network namespace: %w", err)
	}
	return fn()
}
