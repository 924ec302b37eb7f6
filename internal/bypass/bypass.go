// Package bypass says which viewers a proxy serves straight from the origin.
package bypass

import (
	"net/netip"
	"slices"
	"sync/atomic"
)

// Switch is safe for concurrent use. Its zero value bypasses nobody.
type Switch struct {
	all      atomic.Bool
	networks atomic.Pointer[[]netip.Prefix]
}

// SetAll turns the bypass on or off for everyone.
func (s *Switch) SetAll(on bool) { s.all.Store(on) }

// SetNetworks replaces the networks that always bypass.
func (s *Switch) SetNetworks(networks []netip.Prefix) { s.networks.Store(new(slices.Clone(networks))) }

// All reports whether everyone bypasses.
func (s *Switch) All() bool { return s.all.Load() }

// Covers reports whether a viewer bypasses.
func (s *Switch) Covers(viewer netip.Addr) bool {
	networks := s.networks.Load()
	return s.All() || networks != nil && slices.ContainsFunc(*networks, func(n netip.Prefix) bool { return n.Contains(viewer.Unmap().WithZone("")) })
}
