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

// Budget is how the memory is divided.
type Budget struct {
	Total   int64
	LAN     int64 // fixed, for P2P pieces
	Shared  int64 // the one cache of the proxies; 0 if none would use it
	OwnRTSP int64 // a cache for RTSP alone; 0 if it shares
}

// Budget gives the proxies' one cache all that the fixed parts leave.
func (c Config) Budget() Budget {
	b := Budget{Total: c.Memory, OwnRTSP: c.RTSPMemory}
	shared := c.ServesHTTP() || c.RTSP != "" && c.RTSPMemory == 0
	switch {
	case !c.HasProxy():
		b.LAN = c.Memory
	case c.HasLAN() && shared:
		b.LAN = cmp.Or(c.LANMemory, min(c.Memory/lanDivisor, maxLANMemory))
	case c.HasLAN():
		b.LAN = cmp.Or(c.LANMemory, c.Memory-c.RTSPMemory)
	}
	if shared {
		b.Shared = c.Memory - b.LAN - b.OwnRTSP
	}
	return b
}

// RTSP is the memory that RTSP can reach.
func (b Budget) RTSP() int64 { return cmp.Or(b.OwnRTSP, b.Shared) }

// Records is the part of the LAN's memory that goes to the policy's records, and
// not to the kernel's slots. Headroom covers those of a cache of the default size.
func (b Budget) Records() int64 { return max(b.LAN-DefaultMemory, 0) / recordsDivisor }

// caches returns the size of each cache that the proxies have.
func (b Budget) caches() []int64 {
	return slices.DeleteFunc([]int64{b.Shared, b.OwnRTSP}, func(size int64) bool { return size == 0 })
}

// HeapLimit is the soft limit for the Go runtime that keeps a process with one
// gateway within Total + 64 MiB, and a quarter of Total more with a proxy.
// It leaves room for caches that are full of bodies. Manifests and tables lie on
// the heap in place of some of those, and the limit in force follows them.
func (b Budget) HeapLimit() int64 {
	limit := doctor.Headroom - b.programOffHeap() + b.Records()
	if len(b.caches()) > 0 {
		limit += b.Total / doctor.SlackDivisor
	}
	for _, size := range b.caches() {
		limit += size - bodiesOffHeap(size)
	}
	return max(limit, minHeap)
}

func (b Budget) programOffHeap() int64 {
	if b.LAN == 0 {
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

// checkCaches opens each cache, which costs nothing while it is empty.
func checkCaches(c Config) error {
	for _, size := range c.Budget().caches() {
		opened, err := cache.Open(size)
		if err != nil {
			return err
		}
		opened.Close()
	}
	return nil
}

func validateMemory(c Config) error {
	lanKey := "memory"
	if c.LANMemory != 0 {
		lanKey = "lan_memory"
	}
	restKey := lanKey // the setting that decides what the proxies have
	if c.RTSPMemory != 0 {
		restKey = "rtsp_memory"
	}
	b := c.Budget()
	switch {
	case c.LANMemory != 0 && (!c.HasLAN() || !c.HasProxy()):
		return c.places.blamef(lanKey, "has a meaning only with both --lan and an HTTP or RTSP front; a front alone has all of --memory")
	case c.RTSPMemory != 0 && (c.RTSP == "" || (!c.HasLAN() && !c.ServesHTTP())):
		return c.places.blamef(restKey, "has a meaning only with both --rtsp and another front; a front alone has all of --memory")
	case c.RTSPMemory != 0 && c.RTSPMemory > c.Memory-max(c.LANMemory, minMemory):
		return c.places.blamef(restKey, "%s leaves too little of --memory (%s) for the other fronts", units.Bytes(c.RTSPMemory), units.Bytes(c.Memory))
	case c.Memory < minMemory && !c.HasProxy():
		return c.places.blamef("memory", "%s is too little; give at least %s", units.Bytes(c.Memory), units.ExactSize(minMemory))
	case b.LAN > maxLANMemory:
		return c.places.blamef(lanKey, "%s is more than the kernel can hold; give at most %s", units.Bytes(b.LAN), units.ExactSize(maxLANMemory))
	case c.Memory > maxMemory:
		return c.places.blamef("memory", "%s is too much; give at most %s", units.Bytes(c.Memory), units.ExactSize(maxMemory))
	case c.ServesHTTP() && b.Shared < minHTTPMemory:
		return c.places.blamef(restKey, "%s is too little for HTTP, which needs at least %s of --memory", units.Bytes(max(b.Shared, 0)), units.ExactSize(minHTTPMemory))
	case c.RTSP != "" && b.RTSP() < minRTSPMemory:
		return c.places.blamef(restKey, "%s is too little for RTSP, which needs at least %s of --memory", units.Bytes(max(b.RTSP(), 0)), units.ExactSize(minRTSPMemory))
	case c.HasLAN() && b.LAN < minMemory:
		return c.places.blamef(lanKey, "%s is too little; give at least %s", units.Bytes(b.LAN), units.ExactSize(minMemory))
	}
	return nil
}
