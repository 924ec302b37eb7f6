package bpf

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// These tell our clsact filters from other people's, and from each other: neither
// starts with the other.
const (
	filterName      = "slwcache"
	steerFilterName = "http-slwcache"
)

// programs are a pair that is attached under one filter name.
type programs struct {
	name            string
	ingress, egress *ebpf.Program
}

var hooks = [...]uint32{netlink.HANDLE_MIN_EGRESS, netlink.HANDLE_MIN_INGRESS}

// closers are closed last first.
type closers []io.Closer

func (c closers) Close() error {
	var err error
	for _, closer := range slices.Backward(c) {
		err = errors.Join(err, closer.Close())
	}
	return err
}

// attach puts the programs on an interface that the caller has claimed.
func attach(nl *netlink.Handle, dev netlink.Link, p programs, legacy bool) (attachment, error) {
	c := &clsact{nl: nl, dev: dev, name: p.name}
	// Filters, unlike TCX links, outlive a killed process, and its maps with them.
	if _, err := c.removeFilters(); err != nil {
		return nil, err
	}
	if !legacy {
		links, err := attachTCX(dev.Attrs().Index, p)
		if !errors.Is(err, ebpf.ErrNotSupported) {
			return links, err
		}
	}
	if err := c.attach(p); err != nil {
		_ = c.Close()
		return nil, err
	}
	return c, nil
}

func attachTCX(index int, p programs) (attachment, error) {
	egress, err := link.AttachTCX(link.TCXOptions{Interface: index, Program: p.egress, Attach: ebpf.AttachTCXEgress, Anchor: link.Head()})
	if err != nil {
		return nil, err
	}
	ingress, err := link.AttachTCX(link.TCXOptions{Interface: index, Program: p.ingress, Attach: ebpf.AttachTCXIngress, Anchor: link.Head()})
	if err != nil {
		_ = egress.Close()
		return nil, err
	}
	return tcx{egress, ingress}, nil
}

// tcx attaches from Linux 6.6 on.
type tcx [2]link.Link

func (t tcx) Close() error { return closers{t[0], t[1]}.Close() }

func (t tcx) intact() bool {
	return !slices.ContainsFunc(t[:], func(l link.Link) bool {
		info, err := l.Info()
		return err == nil && info.TCX().Ifindex == 0
	})
}

// clsact attaches on kernels before 6.6.
type clsact struct {
	nl    *netlink.Handle
	dev   netlink.Link
	name  string
	added netlink.Qdisc // if it was not there before
}

func (c *clsact) attach(p programs) error {
	if err := c.ensureQdisc(); err != nil {
		return err
	}
	for i, program := range [...]*ebpf.Program{p.egress, p.ingress} {
		others, err := c.nl.FilterList(c.dev, hooks[i])
		if err != nil {
			return fmt.Errorf("list tc filters: %w", err)
		}
		// As early as there is room: we pass on to later filters, they may not.
		attrs := netlink.FilterAttrs{LinkIndex: c.dev.Attrs().Index, Parent: hooks[i], Handle: 1, Priority: 1, Protocol: unix.ETH_P_ALL}
		for slices.ContainsFunc(others, func(f netlink.Filter) bool { return f.Attrs().Priority == attrs.Priority }) {
			attrs.Priority++
		}
		filter := &netlink.BpfFilter{FilterAttrs: attrs, Fd: program.FD(), Name: c.name, DirectAction: true}
		if err := c.nl.FilterAdd(filter); err != nil {
			return fmt.Errorf("add a tc filter (is the module cls_bpf there?): %w", err)
		}
	}
	return nil
}

func (c *clsact) ensureQdisc() error {
	qdiscs, err := c.nl.QdiscList(c.dev)
	if err != nil {
		return fmt.Errorf("list qdiscs: %w", err)
	}
	for _, q := range qdiscs {
		switch q.Type() {
		case "clsact":
			return nil
		case "ingress":
			return errors.New("its ingress qdisc has no egress hook; replace that with clsact, or use Linux 6.6 or later")
		}
	}
	q := &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: c.dev.Attrs().Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}}
	if err := c.nl.QdiscAdd(q); err != nil {
		return fmt.Errorf("add a clsact qdisc (is the module sch_ingress there?): %w", err)
	}
	c.added = q
	return nil
}

func (c *clsact) owns(f netlink.Filter) bool {
	b, ok := f.(*netlink.BpfFilter)
	return ok && strings.HasPrefix(b.Name, c.name)
}

func (c *clsact) intact() bool {
	for _, hook := range hooks {
		if filters, err := c.nl.FilterList(c.dev, hook); err == nil && !slices.ContainsFunc(filters, c.owns) {
			return false
		}
	}
	return true
}

// removeFilters removes ours, and returns how many others remain.
func (c *clsact) removeFilters() (others int, err error) {
	for _, hook := range hooks {
		filters, err := c.nl.FilterList(c.dev, hook)
		if err != nil {
			return 0, fmt.Errorf("list tc filters: %w", err)
		}
		for _, f := range filters {
			if !c.owns(f) {
				others++
			} else if err := c.nl.FilterDel(&netlink.BpfFilter{FilterAttrs: *f.Attrs(), Fd: -1}); err != nil {
				return 0, fmt.Errorf("remove a tc filter: %w", err)
			}
		}
	}
	return others, nil
}

func (c *clsact) Close() error {
	others, err := c.removeFilters()
	if err != nil || others > 0 || c.added == nil {
		return err
	}
	// An interface that is gone took its qdisc along.
	if err := c.nl.QdiscDel(c.added); err != nil && !errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("remove the clsact qdisc: %w", err)
	}
	return nil
}
