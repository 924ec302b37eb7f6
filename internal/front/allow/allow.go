// Package allow says which viewers a front may serve.
package allow

import (
	"net/netip"
	"slices"
	"sync/atomic"

	"slwcache/internal/front"
)

// List is the networks that viewers may come from. An empty one has everyone.
type List []netip.Prefix

// Has reports whether a viewer is in the list, however its socket spells the address.
func (l List) Has(viewer netip.Addr) bool {
	viewer = viewer.Unmap().WithZone("")
	return len(l) == 0 || slices.ContainsFunc(l, func(n netip.Prefix) bool { return n.Contains(viewer) })
}

// Gate holds one front to the list in force, and counts its refusals. It is
// safe for concurrent use, and takes no lock to admit. A nil one admits everyone.
type Gate struct {
	front      string
	warnings   *front.Warnings
	logViewers bool
	list       atomic.Pointer[List]
	refused    atomic.Uint64
}

// NewGate returns a front's gate. Its warnings name a viewer only with logViewers.
func NewGate(frontName string, list List, warnings *front.Warnings, logViewers bool) *Gate {
	g := &Gate{front: frontName, warnings: warnings, logViewers: logViewers}
	g.Set(list)
	return g
}

// Set replaces the list.
func (g *Gate) Set(list List) { g.list.Store(new(slices.Clone(list))) }

// Admits reports whether a viewer may be served, and counts it if not.
func (g *Gate) Admits(viewer netip.Addr) bool {
	if g == nil || g.list.Load().Has(viewer) {
		return true
	}
	g.Refuse(viewer, "allow")
	return false
}

// Refuse counts a viewer that is outside a list, such as a narrower one of the front's own.
func (g *Gate) Refuse(viewer netip.Addr, list string) {
	if g == nil {
		return
	}
	g.refused.Add(1)
	message := "refusing viewers that are not in " + list
	if g.logViewers {
		message += ", such as " + viewer.Unmap().String()
	}
	g.warnings.Raise(front.Cause{Front: g.front, Reason: "not_allowed", Message: message, Setting: "if they should watch, add their network to it"})
}

// Refused returns how many requests have been.
func (g *Gate) Refused() uint64 {
	if g == nil {
		return 0
	}
	return g.refused.Load()
}
