package bpf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/cilium/ebpf"
)

// maxAlone limits the networks that are left alone.
const maxAlone = 65536

// setAlone fills the table of kernel/alone.h.
func setAlone(table *ebpf.Map, networks []netip.Prefix) error {
	const versionBits = 32
	keys := map[kernelNetwork]bool{}
	for _, n := range networks {
		if !n.IsValid() {
			continue
		}
		key, address := kernelNetwork{Bits: versionBits + uint32(n.Bits())}, keyAddress(n.Masked().Addr())
		if n.Addr().Is6() {
			key.Ipv6 = 1
		}
		for i := range key.Address {
			key.Address[i] = binary.NativeEndian.Uint32(address[4*i:])
		}
		keys[key] = true
	}
	if len(keys) > maxAlone {
		return fmt.Errorf("%d networks are to be left alone, and the limit is %d", len(keys), maxAlone)
	}
	if err := setKeys(table, keys); err != nil {
		return fmt.Errorf("note the networks to leave alone: %w", err)
	}
	return nil
}

// setKeys makes a table hold these keys and no others, and uses up the map. It
// adds before it deletes, so the table needs room for both sets.
func setKeys[K comparable](table *ebpf.Map, keys map[K]bool) error {
	var (
		key   K
		value uint8
		gone  []K
	)
	entries := table.Iterate()
	for entries.Next(&key, &value) {
		if !keys[key] {
			gone = append(gone, key)
		}
		delete(keys, key)
	}
	err := entries.Err()
	for key := range keys {
		err = errors.Join(err, table.Put(&key, value))
	}
	for _, key := range gone {
		err = errors.Join(err, table.Delete(&key))
	}
	return err
}
