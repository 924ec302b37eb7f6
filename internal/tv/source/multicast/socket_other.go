//go:build !linux

package multicast

import (
	"errors"
	"net/netip"
)

const batchSize = 1

var errUnsupported = errors.New("multicast needs Linux")

type (
	socket struct{ buffer int }
	batch  struct{ out []byte }
)

func join(string, Group) (*socket, error)            { return nil, errUnsupported }
func (*socket) link() (bool, error)                  { return false, errUnsupported }
func (*socket) read(*batch) (int, error)             { return 0, errUnsupported }
func (*socket) rejoin(Group) error                   { return errUnsupported }
func (*socket) report(Group)                         {}
func (*socket) drops() uint32                        { return 0 }
func (*socket) close()                               {}
func newBatch() *batch                               { return &batch{} }
func (*batch) datagram(int) (netip.AddrPort, []byte) { return netip.AddrPort{}, nil }
