package config

import (
	"cmp"
	"runtime"
	"slices"

	"slwcache/internal/cache"
	"slwcache/internal/doctor"
	"slwcache/internal/units"
)

const (
	// The parts of doctor.Headroom that the Go runtime does not count.
	programPages = 26 * units.MiB
	kernelTables = 8 * units.MiB // the LAN's ring and flows
	// The policy keeps records of pieces on the heap, up to a sixteenth of their size.
	recordsDivisor = 16
	// Beside another front the LAN has a quarter of Config.Memory, unless told otherwise.
	lanDivisor = 4

	// minMemory catches a forgotten unit, as in "--memory 512".
	minMemory     = 64 * units.KiB
	minHTTPMemory = units.MiB
	minRTSPMemory = units.MiB
	minHeap       = 16 * units.MiB
	// maxLANMemory is the kernel's limit for the one map that holds the pieces.
	maxLANMemory = 4 * units.GiB
	maxMemory    = 4 * units.TiB
)

// LANPart is the fixed part of Memory that goes to P2P pieces.
func (c Config) LANPart() int64 {
	switch {
	case !c.HasProxy():
		return c.Memory
	case !c.HasLAN():
		return 0
	case !c.ServesHTTP() && c.RTSPMemory != 0:
		return cmp.Or(c.LANMemory, c.Memory-c.RTSPMemory)
	}
	return cmp.Or(c.LANMemory, min(c.Memory/lanDivisor, maxLANMemory))
}

// SharedPart is the size of the one cache of the proxies: all that the LAN and
// RTSPMemory leave. It is 0 if no proxy would use it.
func (c Config) SharedPart() int64 {
	if !c.ServesHTTP() && (c.RTSP == "" || c.RTSPMemory != 0) {
		return 0
	}
	return c.Memory - c.LANPart() - c.RTSPMemory
}

// RTSPPart is the memory that RTSP can reach.
func (c Config) RTSPPart() int64 { return cmp.Or(c.RTSPMemory, c.SharedPart()) }

// caches returns the size of each cache that the proxies have.
func (c Config) caches() []int64 {
	return slices.DeleteFunc([]int64{c.SharedPart(), c.RTSPMemory}, func(size int64) bool { return size == 0 })
}

// checkCaches opens each cache, which costs nothing while it is empty.
func (c Config) checkCaches() error {
	for _, size := range c.caches() {
		opened, err := cache.Open(size)
		if err != nil {
			return err
		}
		opened.Close()
	}
	return nil
}

func (c Config) validateMemory() error {
	lanKey := "memory"
	if c.LANMemory != 0 {
		lanKey = "lan_memory"
	}
	restKey := lanKey // the setting that decides what the proxies have
	if c.RTSPMemory != 0 {
		restKey = "rtsp_memory"
	}
	switch lan := c.LANPart(); {
	case c.LANMemory != 0 && (!c.HasLAN() || !c.HasProxy()):
		return c.places.blamef(lanKey, "has a meaning only with both --lan and an HTTP or RTSP front; a front alone has all of --memory")
	case c.RTSPMemory != 0 && (c.RTSP == "" || (!c.HasLAN() && !c.ServesHTTP())):
		return c.places.blamef(restKey, "has a meaning only with both --rtsp and another front; a front alone has all of --memory")
	case c.RTSPMemory != 0 && c.RTSPMemory > c.Memory-max(c.LANMemory, minMemory):
		return c.places.blamef(restKey, "%s leaves too little of --memory (%s) for the other fronts", units.Bytes(c.RTSPMemory), units.Bytes(c.Memory))
	case c.Memory < minMemory && !c.HasProxy():
		return c.places.blamef("memory", "%s is too little; give at least %s", units.Bytes(c.Memory), units.ExactSize(minMemory))
	case lan > maxLANMemory:
		return c.places.blamef(lanKey, "%s is more than the kernel can hold; give at most %s", units.Bytes(lan), units.ExactSize(maxLANMemory))
	case c.Memory > maxMemory:
		return c.places.blamef("memory", "%s is too much; give at most %s", units.Bytes(c.Memory), units.ExactSize(maxMemory))
	case c.ServesHTTP() && c.SharedPart() < minHTTPMemory:
		return c.places.blamef(restKey, "%s is too little for HTTP, which needs at least %s of --memory", units.Bytes(max(c.SharedPart(), 0)), units.ExactSize(minHTTPMemory))
	case c.RTSP != "" && c.RTSPPart() < minRTSPMemory:
		return c.places.blamef(restKey, "%s is too little for RTSP, which needs at least %s of --memory", units.Bytes(max(c.RTSPPart(), 0)), units.ExactSize(minRTSPMemory))
	case c.HasLAN() && lan < minMemory:
		return c.places.blamef(lanKey, "%s is too little; give at least %s", units.Bytes(lan), units.ExactSize(minMemory))
	}
	return nil
}

// records is the part of the LAN's memory that goes to the policy's records.
// Headroom covers those of a cache of the default size.
func (c Config) records() int64 {
	return max(c.LANPart()-DefaultMemory, 0) / recordsDivisor
}

// LANSlots is the memory of the kernel's slots.
func (c Config) LANSlots() int64 { return c.LANPart() - c.records() }

// HeapLimit is the soft limit for the Go runtime that keeps a process with one
// gateway within Memory + 64 MiB, and a quarter of Memory more with a proxy.
// It leaves room for caches that are full of bodies. Manifests and tables lie on
// the heap in place of some of those, and the limit in force follows them.
func (c Config) HeapLimit() int64 {
	limit := doctor.Headroom - c.offHeap() + c.records()
	if c.HasProxy() {
		limit += c.Memory / doctor.SlackDivisor
	}
	for _, size := range c.caches() {
		limit += size - bodiesOffHeap(size)
	}
	return max(limit, minHeap)
}

func (c Config) offHeap() int64 {
	if c.HasProxy() && !c.HasLAN() {
		return programPages
	}
	return programPages + kernelTables
}

// bodiesOffHeap is the most that a cache holds outside the Go heap.
func bodiesOffHeap(size int64) int64 {
	if runtime.GOOS != "linux" {
		return 0
	}
	return cache.Peak(size)
}
