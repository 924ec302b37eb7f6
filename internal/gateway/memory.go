package gateway

import (
	"cmp"
	"runtime"

	"slwcache/internal/doctor"
	"slwcache/internal/units"
	"slwcache/internal/web"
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
	// maxLANMemory is the kernel's limit for the one map that holds the pieces.
	maxLANMemory = 4 * units.GiB
	maxMemory    = 4 * units.TiB
)

// lanPart is the fixed part of Memory that goes to P2P pieces.
func (c Config) lanPart() int64 {
	switch {
	case !c.proxies():
		return c.Memory
	case !c.hasLAN():
		return 0
	case !c.servesHTTP() && c.RTSPMemory != 0:
		return cmp.Or(c.LANMemory, c.Memory-c.RTSPMemory)
	}
	return cmp.Or(c.LANMemory, min(c.Memory/lanDivisor, maxLANMemory))
}

// rtspPart is the fixed part of Memory that goes to RTSP's windows. Unless told
// otherwise it is what the LAN leaves, shared equally with an HTTP front.
func (c Config) rtspPart() int64 {
	switch {
	case c.RTSP == "":
		return 0
	case c.servesHTTP():
		return cmp.Or(c.RTSPMemory, (c.Memory-c.lanPart())/2)
	}
	return cmp.Or(c.RTSPMemory, c.Memory-c.lanPart())
}

func (c Config) httpPart() int64 { return c.Memory - c.lanPart() - c.rtspPart() }

func (c Config) validateMemory() error {
	lanKey := "memory"
	if c.LANMemory != 0 {
		lanKey = "lan_memory"
	}
	restKey := lanKey // the setting that decides what the proxies have
	if c.RTSPMemory != 0 {
		restKey = "rtsp_memory"
	}
	switch lan := c.lanPart(); {
	case c.LANMemory != 0 && (!c.hasLAN() || !c.proxies()):
		return c.places.blamef(lanKey, "has a meaning only with both --lan and an HTTP or RTSP front; a front alone has all of --memory")
	case c.RTSPMemory != 0 && (c.RTSP == "" || (!c.hasLAN() && !c.servesHTTP())):
		return c.places.blamef(restKey, "has a meaning only with both --rtsp and another front; a front alone has all of --memory")
	case c.RTSPMemory != 0 && c.RTSPMemory > c.Memory-max(c.LANMemory, minMemory):
		return c.places.blamef(restKey, "%s leaves too little of --memory (%s) for the other fronts", units.Bytes(c.RTSPMemory), units.Bytes(c.Memory))
	case c.Memory < minMemory && !c.proxies():
		return c.places.blamef("memory", "%s is too little; give at least %s", units.Bytes(c.Memory), units.ExactSize(minMemory))
	case lan > maxLANMemory:
		return c.places.blamef(lanKey, "%s is more than the kernel can hold; give at most %s", units.Bytes(lan), units.ExactSize(maxLANMemory))
	case c.Memory > maxMemory:
		return c.places.blamef("memory", "%s is too much; give at most %s", units.Bytes(c.Memory), units.ExactSize(maxMemory))
	case c.servesHTTP() && c.httpPart() < minHTTPMemory:
		return c.places.blamef(restKey, "%s is too little for HTTP, which needs at least %s of --memory", units.Bytes(max(c.httpPart(), 0)), units.ExactSize(minHTTPMemory))
	case c.RTSP != "" && c.rtspPart() < minRTSPMemory:
		return c.places.blamef(restKey, "%s is too little for RTSP, which needs at least %s of --memory", units.Bytes(max(c.rtspPart(), 0)), units.ExactSize(minRTSPMemory))
	case c.hasLAN() && lan < minMemory:
		return c.places.blamef(lanKey, "%s is too little; give at least %s", units.Bytes(lan), units.ExactSize(minMemory))
	}
	return nil
}

// records is the part of the LAN's memory that goes to the policy's records.
// Headroom covers those of a cache of the default size.
func (c Config) records() int64 {
	return max(c.lanPart()-DefaultMemory, 0) / recordsDivisor
}

// HeapLimit is the soft limit for the Go runtime that keeps a process with one
// gateway within Memory + 64 MiB, and a quarter of Memory more with an HTTP or
// RTSP front. RTSP's windows lie on the heap; on Linux all other pieces lie outside it.
func (c Config) HeapLimit() int64 {
	limit := doctor.Headroom - c.offHeap() + c.records()
	if c.proxies() {
		limit += c.Memory/doctor.SlackDivisor + c.rtspPart() + c.httpPart() - c.httpOffHeap()
	}
	return limit
}

func (c Config) offHeap() int64 {
	if c.proxies() && !c.hasLAN() {
		return programPages
	}
	return programPages + kernelTables
}

// httpOffHeap is the most that the HTTP cache holds outside the Go heap.
func (c Config) httpOffHeap() int64 {
	if runtime.GOOS != "linux" || !c.servesHTTP() {
		return 0
	}
	return web.BodyMemory(c.httpPart())
}
