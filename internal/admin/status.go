// Package admin shows a running gateway to its operator. It knows the gateway
// only as a Status snapshot.
package admin

import (
	"slices"

	"slwcache/internal/front"
	"slwcache/slw"
)

// Status is a gateway at one moment. Scripts rely on its JSON keys.
type Status struct {
	Datapath      string  `json:"datapath"` // kernel, user or none
	Policy        string  `json:"policy"`
	LAN           string  `json:"lan,omitempty"`
	UptimeSeconds float64 `json:"uptime_seconds,omitempty"`
	Traffic
	Resent      uint64            `json:"resent"`    // replies sent again for want of an ACK
	Rejected    uint64            `json:"rejected"`  // pieces or hashes that failed verification
	Unproven    uint64            `json:"unproven"`  // pieces that came without enough hashes
	Conflicts   uint64            `json:"conflicts"` // two signed roots for one position
	RingFull    uint64            `json:"ring_full"` // datagrams that the engine never saw
	Flows       int               `json:"flows"`
	MemoryUsed  int64             `json:"memory_used"`
	MemoryLimit int64             `json:"memory_limit"`
	Passed      map[string]Passed `json:"passed"`            // by reason; never nil
	Channels    []Channel         `json:"channels"`          // busiest first; never nil
	HTTP        *HTTP             `json:"http,omitempty"`    // nil without an HTTP front
	RTSP        *RTSP             `json:"rtsp,omitempty"`    // nil without an RTSP front
	Cluster     *Cluster          `json:"cluster,omitempty"` // nil outside a cluster

	Fronts   []Front         `json:"fronts"`   // by name; nil only from a gateway older than this key
	Warnings []front.Warning `json:"warnings"` // why sharing has lately stopped; likewise

	// BytesWithoutCache is what the uplink would have carried in place of BytesFetched.
	BytesWithoutCache uint64 `json:"bytes_without_cache"`

	Version       string      `json:"version,omitempty"`
	PassThrough   bool        `json:"pass_through"`
	Stopped       string      `json:"stopped,omitempty"`        // why a front no longer caches
	Reloads       uint64      `json:"reloads"`                  // that took effect
	ReloadError   string      `json:"reload_error,omitempty"`   // why the latest reload was refused
	RestartNeeded []string    `json:"restart_needed,omitempty"` // keys whose new values wait for a restart
	Interfaces    []Interface `json:"interfaces,omitempty"`
	MoreMemory    []Estimate  `json:"more_memory,omitempty"` // at the present memory, then at 2, 4 and 8 times it
}

// NoDatapath is the data path when there is no LAN.
const NoDatapath = "none"

// HasLAN reports whether the gateway has a LAN front.
func (s Status) HasLAN() bool { return s.Datapath != NoDatapath }

// NewStatus is that of a gateway with no front yet.
func NewStatus(policy string) Status {
	return Status{
		Datapath: NoDatapath, Policy: policy,
		Passed: map[string]Passed{}, Channels: []Channel{}, Fronts: []Front{}, Warnings: []front.Warning{},
	}
}

// Values of Interface.State.
const (
	Up      = "up"
	Down    = "down"
	Missing = "missing"
)

// Interface is one of the LAN's network interfaces.
type Interface struct {
	Name  string `json:"name"`
	State string `json:"state"`
}

// Estimate is the share of the live channels' bytes that so much memory would save.
type Estimate struct {
	Memory   int64   `json:"memory"`
	HitRatio float64 `json:"hit_ratio"`
}

// Passed counts what went through uncached for one reason.
type Passed struct {
	Flows     uint64 `json:"flows"`
	Datagrams uint64 `json:"datagrams"`
}

// Values of Channel.Protocol.
const (
	PPSPP = "ppspp"
	HLS   = "hls"
	DASH  = "dash"
	// Endless streams over HTTP.
	MPEGTS = "mpegts"
	Radio  = "radio"

	RTSPProtocol = "rtsp"
)

// Channel is one stream and its share of the cache.
type Channel struct {
	ID       string `json:"id"`             // PPSPP: the swarm id in hex; HTTP and RTSP: text from the network
	Name     string `json:"name,omitempty"` // from the config, or a channel list
	Protocol string `json:"protocol"`
	Live     bool   `json:"live"`
	Viewers  int    `json:"viewers"`
	Flows    int    `json:"flows"`
	Layer    int    `json:"layer"`           // HTTP: the rendition's place in its ladder, 0 to 2
	Class    string `json:"class,omitempty"` // HTTP on demand: A, B or C
	Traffic
	Window  Window        `json:"window"`
	Windows []ShiftWindow `json:"windows,omitzero"` // RTSP and IPTV; Window has their sum
	// ShiftSeconds is how far back a live HLS rendition can be shifted.
	ShiftSeconds float64 `json:"shift_seconds,omitzero"`
	Source       *Source `json:"source,omitempty"` // IPTV only
}

// Window is the run of a channel's pieces that the policy keeps.
type Window struct {
	Pieces      int     `json:"pieces"`
	Bytes       int64   `json:"bytes"`
	ShareBytes  int64   `json:"share_bytes"`    // what the policy allots it
	OmegaBytes  int64   `json:"omega_bytes"`    // the span that its viewers ask for
	HeadSeconds float64 `json:"head_seconds"`   // age of its newest end
	TailSeconds float64 `json:"tail_seconds"`   // age of its oldest end
	Sliding     bool    `json:"sliding"`        // if not, the channel is in LRU order, and has no head or tail
	Lags        []Lag   `json:"lags,omitempty"` // youngest first
	RateBytes   float64 `json:"rate_bytes"`     // of new pieces, in a second
	Audience    float64 `json:"audience"`       // how often each piece has lately been asked for
}

// Lag is one bar of the histogram of how far viewers trail. Empty bars are left out.
type Lag struct {
	FromSeconds float64 `json:"from_seconds"`
	ToSeconds   float64 `json:"to_seconds"`
	Fraction    float64 `json:"fraction"`
}

// Fault says why the gateway cannot cache, or is "". Anyone may read it, so it names nothing.
func (s Status) Fault() string {
	switch {
	case s.Stopped != "":
		return "a front has stopped"
	case len(s.Interfaces) > 0 && !slices.ContainsFunc(s.Interfaces, func(i Interface) bool { return i.State == Up }):
		return "every LAN interface is missing or down"
	}
	return ""
}

// WindowOf is a policy's window as a status shows it.
func WindowOf(w slw.Window) Window {
	window := Window{
		Pieces: w.Pieces, Bytes: w.Used, ShareBytes: w.Share, OmegaBytes: w.Omega,
		HeadSeconds: w.Head.Seconds(), TailSeconds: w.Tail.Seconds(), Sliding: w.Sliding, RateBytes: w.Rate, Audience: w.Audience,
	}
	for _, l := range w.Lags {
		window.Lags = append(window.Lags, Lag{FromSeconds: l.From.Seconds(), ToSeconds: l.To.Seconds(), Fraction: l.Fraction})
	}
	return window
}
