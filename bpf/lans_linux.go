package bpf

import (
	"errors"
	"fmt"
	"io"
	"net"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// attachment is something that we have on a device.
type attachment interface {
	io.Closer
	// intact is false once it is lost, even if a new device has the old index.
	intact() bool
}

// lan is one interface name, and what we have on the device that bears it now.
type lan struct {
	Interface
	id              uint32 // outlasts the device
	claim           io.Closer
	extra, programs attachment
}

// lans keeps a pair of programs on a list of interfaces.
type lans struct {
	use      string // what is claimed
	legacy   bool
	programs programs
	// equip adds what the programs need on a device, before they are attached.
	equip func(*lan) (attachment, error)

	home    *namespace
	netlink *netlink.Handle
	list    []*lan
	lastID  uint32
}

// open finds out whether a first interface can be had, before memory is taken for it.
func (s *lans) open(first string, needs []capability) (err error) {
	s.netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return fmt.Errorf("open a netlink socket: %w", err)
	}
	dev, err := findInterface(s.netlink, first)
	if err != nil {
		return err
	}
	if err := checkPrivileges(needs); err != nil {
		return err
	}
	s.home, err = currentNamespace()
	if err != nil {
		return err
	}
	claimed, err := claim(dev, s.use)
	if err != nil {
		return err
	}
	return claimed.Close()
}

func (s *lans) Close() (err error) {
	for _, l := range s.list {
		err = errors.Join(err, l.leave())
	}
	if s.netlink != nil {
		s.netlink.Close()
	}
	if s.home != nil {
		err = errors.Join(err, s.home.Close())
	}
	s.list, s.netlink, s.home = nil, nil, nil
	return err
}

// set changes all or nothing. Once it is sure to succeed, it calls leaving for
// each interface that is left out, while that is still attached.
func (s *lans) set(names []string, leaving func(Interface)) error {
	if len(names) > maxInterfaces {
		return fmt.Errorf("%d interfaces are named, and the limit is %d", len(names), maxInterfaces)
	}
	var next, added []*lan
	for _, name := range names {
		l := named(s.list, name)
		switch {
		case named(next, name) != nil:
			return fmt.Errorf("the interface %q is named twice", name)
		case l == nil:
			s.lastID++
			l = &lan{Interface: Interface{Name: name}, id: s.lastID}
			added = append(added, l)
		}
		next = append(next, l)
	}
	for _, l := range added {
		if err := s.join(l, next); err != nil {
			for _, l := range added {
				_ = l.leave()
			}
			return err
		}
	}
	left := slices.DeleteFunc(slices.Clone(s.list), func(l *lan) bool { return slices.Contains(next, l) })
	s.list = slices.Concat(s.list, added)
	for _, l := range left {
		leaving(l.Interface)
	}
	for _, l := range left {
		_ = l.leave() // a filter that stays behind is replaced at the next start
	}
	s.list = next
	return nil
}

func named(list []*lan, name string) *lan {
	if i := slices.IndexFunc(list, func(l *lan) bool { return l.Name == name }); i >= 0 {
		return list[i]
	}
	return nil
}

// join attaches to the device that has l's name, to work beside the others.
func (s *lans) join(l *lan, others []*lan) error {
	dev, err := findInterface(s.netlink, l.Name)
	if err != nil {
		return err
	}
	for _, other := range others {
		if other.Index == 0 {
			continue
		}
		if theirs, err := s.netlink.LinkByIndex(other.Index); err == nil && (carries(dev, theirs) || carries(theirs, dev)) {
			return fmt.Errorf("%w: %q and %q carry the same frames; name only one of them", ErrNoInterface, other.Name, l.Name)
		}
	}
	l.note(dev)
	if err = s.home.do(func() error { return s.attach(l, dev) }); err != nil {
		_ = l.leave()
	}
	return err
}

func (s *lans) attach(l *lan, dev netlink.Link) (err error) {
	l.claim, err = claim(dev, s.use)
	if err != nil {
		return err
	}
	l.extra, err = s.equip(l)
	if err != nil {
		return err
	}
	l.programs, err = attach(s.netlink, dev, s.programs, s.legacy)
	if err != nil {
		return fmt.Errorf("attach to %q: %w", l.Name, err)
	}
	return nil
}

// carries reports whether upper's frames cross lower too. A request would then
// be seen twice, and wait for itself.
func carries(lower, upper netlink.Link) bool {
	l, u := lower.Attrs(), upper.Attrs()
	child := upper.Type() != "veth" && u.NetNsID < 0 && u.ParentIndex == l.Index
	return l.Index == u.Index || l.MasterIndex == u.Index || child
}

func (l *lan) note(dev netlink.Link) {
	const working = net.FlagUp | net.FlagRunning
	a := dev.Attrs()
	l.Index, l.MTU, l.Up, l.Err = a.Index, a.MTU, a.Flags&working == working, nil
}

func (l *lan) leave() error {
	parts := closers{l.claim, l.extra, l.programs}
	*l = lan{Interface: Interface{Name: l.Name}, id: l.id}
	return slices.DeleteFunc(parts, func(c io.Closer) bool { return c == nil }).Close()
}

// watch lets go of the devices that are gone, and attaches to their successors.
func (s *lans) watch() {
	for _, l := range s.list {
		if l.Index == 0 {
			continue
		}
		switch dev, err := s.netlink.LinkByName(l.Name); {
		case err != nil && !errors.As(err, new(netlink.LinkNotFoundError)): // it may well be there
		case err == nil && dev.Attrs().Index == l.Index && l.extra.intact() && l.programs.intact():
			l.note(dev)
		default:
			_ = l.leave() // most of it went with the device
		}
	}
	// Only now, since two devices may have swapped their names.
	for _, l := range s.list {
		if l.Index == 0 {
			l.Err = s.join(l, s.list)
		}
	}
}

func (s *lans) interfaces() []Interface {
	all := make([]Interface, len(s.list))
	for i, l := range s.list {
		all[i] = l.Interface
	}
	return all
}
