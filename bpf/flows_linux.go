package bpf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// SetFlow installs or changes a flow. A direction whose channel id is still 0
// is left out, since every opening handshake is sent to that id.
func (p *Path) SetFlow(f Flow) error {
	if err := f.check(); err != nil {
		return fmt.Errorf("flow from %v to %v: %w", f.Viewer, f.Peer, err)
	}
	value := kernelFlow{
		Cookie: f.Cookie, Channel: uint32(f.Channel), ViewerId: f.ViewerID, Mode: uint32(f.Mode),
		Addressing: f.Addressing, HashSize: uint8(f.HashSize), SigSize: uint16(f.SigSize),
		Mtu: uint32(f.MTU), ChunkSize: uint32(min(max(f.ChunkSize, 0), math.MaxInt32)),
	}
	for _, key := range f.keys() {
		if err := p.flows.Put(&key, &value); err != nil {
			_ = p.DeleteFlow(f) // half a flow would be answered but not watched
			if errors.Is(err, unix.E2BIG) {
				err = errors.New("the kernel's table of flows is full")
			}
			return fmt.Errorf("flow from %v to %v: %w", f.Viewer, f.Peer, err)
		}
	}
	return nil
}

// DeleteFlow removes the flow with f's interface, addresses, VLANs and channel ids,
// if there is one.
func (p *Path) DeleteFlow(f Flow) error {
	for _, key := range f.keys() {
		if err := p.flows.Delete(&key); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
			return fmt.Errorf("flow from %v to %v: %w", f.Viewer, f.Peer, err)
		}
	}
	return nil
}

func (f *Flow) check() error {
	switch {
	case !f.Viewer.IsValid() || f.Viewer.Addr().BitLen() != f.Peer.Addr().BitLen():
		return errors.New("needs two addresses of one family")
	case f.Interface <= 0 || f.MTU <= 0:
		return errors.New("needs an interface and its MTU")
	case f.Cookie == 0:
		return errors.New("needs a cookie")
	case f.Mode > Answer:
		return fmt.Errorf("there is no mode %d", f.Mode)
	case f.Mode == Answer && f.ViewerID == 0:
		return errors.New("cannot be answered without the viewer's channel id")
	case uint(f.HashSize) > math.MaxUint8 || uint(f.SigSize) > math.MaxUint16:
		return fmt.Errorf("hash size %d or signature size %d is out of range", f.HashSize, f.SigSize)
	}
	return nil
}

// keys lists the direction to the viewer first, so that no request is taken
// before its reply can be seen.
func (f *Flow) keys() []kernelFlowKey {
	key := kernelFlowKey{Viewer: keyAddress(f.Viewer.Addr()), Peer: keyAddress(f.Peer.Addr()), Vlan: f.VLAN, Ifindex: uint32(f.Interface)}
	binary.BigEndian.PutUint16(key.ViewerPort[:], f.Viewer.Port())
	binary.BigEndian.PutUint16(key.PeerPort[:], f.Peer.Port())
	if f.Viewer.Addr().Is6() {
		key.Ipv6 = 1
	}
	keys := make([]kernelFlowKey, 0, 2)
	for fromLAN, id := range [...]uint32{f.ViewerID, f.PeerID} {
		if id != 0 {
			key.FromLan = uint8(fromLAN)
			binary.BigEndian.PutUint32(key.Id[:], id)
			keys = append(keys, key)
		}
	}
	return keys
}

func keyAddress(a netip.Addr) (b [16]byte) {
	copy(b[:], a.AsSlice())
	return b
}
