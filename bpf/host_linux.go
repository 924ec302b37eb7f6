package bpf

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// The oldest kernel that the programs are written for.
const oldestMajor, oldestMinor = 5, 15

type capability struct {
	bit           int
	name, purpose string
}

var (
	steerNeeds = []capability{
		{unix.CAP_BPF, "CAP_BPF", "to load eBPF programs"},
		{unix.CAP_PERFMON, "CAP_PERFMON", "for the verifier to accept the programs"},
		{unix.CAP_NET_ADMIN, "CAP_NET_ADMIN", "to attach tc programs"},
	}
	pathNeeds = append(slices.Clip(steerNeeds), capability{unix.CAP_NET_RAW, "CAP_NET_RAW", "to send frames"})
)

var errForbidden = fmt.Errorf("%w: the kernel forbids eBPF here, capabilities or not; run as root, outside any user namespace or filter on bpf(2)", ErrPrivileges)

// checkPrivileges asks beforehand, because a missing CAP_PERFMON would show
// only as an obscure complaint of the verifier.
func checkPrivileges(needs []capability) error {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return fmt.Errorf("read this process's capabilities: %w", err)
	}
	has := func(c int) bool { return sets[c/32].Effective>>(c%32)&1 != 0 }
	var lacking []string
	for _, c := range needs {
		implied := (c.bit == unix.CAP_BPF || c.bit == unix.CAP_PERFMON) && has(unix.CAP_SYS_ADMIN)
		if !has(c.bit) && !implied {
			lacking = append(lacking, fmt.Sprintf("%s (%s)", c.name, c.purpose))
		}
	}
	if len(lacking) > 0 {
		return fmt.Errorf("%w: run as root, or add %s", ErrPrivileges, strings.Join(lacking, ", "))
	}
	return nil
}

func findInterface(nl *netlink.Handle, name string) (netlink.Link, error) {
	link, err := nl.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("%w: %q: %w; \"ip link\" lists this machine's interfaces", ErrNoInterface, name, err)
	}
	if kind := link.Attrs().EncapType; kind != "ether" {
		return nil, fmt.Errorf("%w: %q is of type %s; name the Ethernet interface that faces the viewers", ErrNoInterface, name, kind)
	}
	return link, nil
}

// claim marks an interface as ours for one use with an abstract socket address,
// which belongs to the network namespace and goes when the process does.
func claim(link netlink.Link, use string) (io.Closer, error) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("claim the interface: %w", err)
	}
	name := fmt.Sprintf("@slwcache/%s/%d", use, link.Attrs().Index)
	socket := &claimed{os.NewFile(uintptr(ends[0]), name), os.NewFile(uintptr(ends[1]), name)}
	err = unix.Bind(ends[0], &unix.SockaddrUnix{Name: name})
	if err == nil {
		return socket, nil
	}
	_ = socket.Close()
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, fmt.Errorf("%w: another slwcache runs on %q; stop it first", ErrBusy, link.Attrs().Name)
	}
	return nil, fmt.Errorf("claim the interface: %w", err)
}

// claimed is a socket with an address, and its other end.
type claimed struct{ named, other *os.File }

// Close returns once the address is free. A child that is being started has a
// copy of the socket until its exec, and only the other end can tell.
func (c *claimed) Close() error {
	err := c.named.Close()
	_, _ = io.Copy(io.Discard, c.other) // nothing comes but the end
	return errors.Join(err, c.other.Close())
}

func kernelRelease() string {
	var u unix.Utsname
	if unix.Uname(&u) != nil {
		return "of unknown version"
	}
	return unix.ByteSliceToString(u.Release[:])
}

// explainLoad says what to do about a failed load. The version counts only
// now, since distributions add newer features to old kernels.
func explainLoad(err error, release string) error {
	var major, minor int
	_, unreadable := fmt.Sscanf(release, "%d.%d", &major, &minor)
	old := unreadable == nil && (major < oldestMajor || major == oldestMajor && minor < oldestMinor)
	switch {
	case old || errors.Is(err, ebpf.ErrNotSupported) || errors.Is(err, unix.ENOSYS):
		return fmt.Errorf("%w: Linux %s cannot load the eBPF programs; use %d.%d or later, built with eBPF",
			ErrOldKernel, release, oldestMajor, oldestMinor)
	case errors.Is(err, unix.EPERM):
		return errForbidden
	case errors.Is(err, unix.ENOMEM):
		return fmt.Errorf("the kernel has not that much memory to give; lower --memory: %w", err)
	}
	return fmt.Errorf("load the eBPF programs: %w", err)
}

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
