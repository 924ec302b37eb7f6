//go:build !linux

package lab

import (
	"fmt"
	"net"
	"net/netip"
	"os/exec"
)

var errNotLinux = fmt.Errorf("%w: they need Linux", errNoNamespaces)

// Namespace is a network namespace, which only Linux has.
type Namespace struct{}

// NewCampus fails on this system.
func NewCampus(cfg CampusConfig) (*Campus, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	return nil, errNotLinux
}

// NewDistrict fails on this system.
func NewDistrict(_, _, _ int) (*District, error) { return nil, errNotLinux }

// Do fails on this system.
func (*Namespace) Do(func() error) error { return errNotLinux }

// Start fails on this system.
func (*Namespace) Start(*exec.Cmd) error { return errNotLinux }

// ListenUDP fails on this system.
func (*Namespace) ListenUDP(netip.AddrPort) (*net.UDPConn, error) { return nil, errNotLinux }

func (*Namespace) close() error { return nil }
