package httpfront

import (
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/cluster"
	"slwcache/internal/config"
	"slwcache/internal/redact"
	"slwcache/internal/tv/tape"
	"slwcache/internal/units"
	"slwcache/internal/web"
)

// meanings puts the reasons for passing uncached in plain words.
var meanings = map[string]string{
	"not_video":     "Not video: pages, pictures and other files",
	"method":        "Not a download, such as an upload or a form",
	"credentials":   "Personal: sent with a login or a cookie",
	"login":         "The video's server was left to judge a login in the path",
	"key":           "Decryption keys, which are never stored",
	"range":         "Asked for an unusual part of a file",
	"not_shareable": "The video's server does not allow sharing it",
	"status":        "The video's server answered with an error or a redirect",
	"too_large":     "Too large to keep",
	"table_full":    "The memory was full of what is worth more",
	"pass_through":  "Pass-through was on",
	"left_alone":    "From a network that the cache is set to leave alone",
}

func (p *proxy) Report(status *admin.Status) {
	stats := p.last.Load()
	if stats == nil {
		stats = new(p.web.Stats())
	}
	p.report(status, *stats)
}

func (p *proxy) report(status *admin.Status, s web.Stats) {
	cfg := p.env.Config
	h := &admin.HTTP{
		Intercept: cfg.InterceptHTTP, Ports: cfg.InterceptedPorts(),
		Segments: admin.TrafficOf(s.Counts), Manifests: admin.TrafficOf(s.Small),
		MemoryUsed: s.MemoryUsed, MemoryLimit: cfg.Budget().Shared,
		Restarts: s.Restarts, Passed: map[string]uint64{}, Tokens: make([]admin.Token, len(s.Tokens)),
		OriginHealth: admin.OriginHealthOf(s.OriginFailures, s.LastOriginFailure),
	}
	p.reportAccess(h)
	maps.Copy(h.Passed, s.Passed)
	for i, t := range s.Tokens {
		host := (&url.URL{Host: t.Host}).Hostname()
		isOrigin := slices.ContainsFunc(p.setup.Load().Sites, func(s config.Site) bool { return strings.EqualFold(s.Base.Hostname(), host) })
		h.Tokens[i] = admin.Token{Host: host, Name: redact.Name(t.Name), Intercepted: cfg.InterceptHTTP && !isOrigin, Repeats: t.Repeats, Bytes: t.Bytes}
	}
	h.Splits, h.IgnoredQuery = splitsOf(s.Splits, p.setup.Load()), ignoredQuery(h.Tokens, p.setup.Load())
	channels := make([]admin.Channel, len(s.Channels))
	for i, c := range s.Channels {
		channels[i] = admin.Channel{
			ID: c.Name, Protocol: admin.HLS, Live: c.Live, Viewers: c.Viewers, Layer: c.Layer, Class: c.Class,
			Traffic: admin.TrafficOf(c.Counts), Window: admin.WindowOf(c.Window), ShiftSeconds: c.Reach.Truncate(time.Second).Seconds(),
		}
		switch {
		case c.DASH:
			channels[i].Protocol = admin.DASH
		case c.Endless == tape.MPEGTS:
			channels[i].Protocol = admin.MPEGTS
		case c.Endless == tape.Audio:
			channels[i].Protocol = admin.Radio
		}
	}
	f := Describe(h)
	f.SharesMemory = true
	status.HTTP = h
	status.Add(f, channels)
}

// Describe takes the front's own keys of a status.
func Describe(h *admin.HTTP) admin.Front {
	f := admin.Front{
		Name: cluster.FrontHTTP, Title: "HTTP", Address: addressOf(h), Protocols: map[string]string{admin.HLS: "HLS", admin.DASH: "DASH", admin.MPEGTS: "MPEG-TS", admin.Radio: "Radio"},
		Traffic: h.Segments, BytesWithoutCache: h.Segments.BytesServed + h.Segments.BytesFetched, MemoryUsed: h.MemoryUsed, MemoryLimit: h.MemoryLimit,
		Facts: []admin.Fact{
			{Label: "Manifests", Value: h.Manifests.Requests, Note: units.Percent(h.Manifests.HitRatio) + " caused no fetch, with init segments"},
			{Label: "Emptied", Value: h.Restarts, Note: "HTTP streams that began again, or may have while nobody watched"},
		},
		Metrics: func(s admin.Sink) { metrics(s, h) },
	}
	describeAccess(&f, h)
	h.Describe(&f, "An HTTP origin")
	for _, reason := range slices.Sorted(maps.Keys(h.Passed)) {
		f.Uncached = append(f.Uncached, admin.Uncached{Reason: reason, Meaning: meanings[reason], Count: h.Passed[reason], Unit: "request"})
	}
	f.Advice = append(f.Advice, adviceOnTokens(h)...)
	for _, s := range h.Splits {
		f.Advice = append(f.Advice, adviceOnSplit(s))
	}
	return f
}

func addressOf(h *admin.HTTP) string {
	var places []string
	switch {
	case h.TLS:
		places = append(places, "https://"+h.Address)
	case h.Address != "":
		places = append(places, "http://"+h.Address)
	}
	if h.HTTPSAddress != "" && !h.TLS {
		places = append(places, "https://"+h.HTTPSAddress)
	}
	if h.Intercept {
		places = append(places, "the LAN's "+portsOf(h))
	}
	return strings.Join(places, " and ")
}

func portsOf(h *admin.HTTP) string {
	if len(h.Ports) == 0 { // from a gateway older than the key
		return "port 80"
	}
	return units.Ports(h.Ports)
}

// tomlString quotes text from the network so that it is safe both on a terminal
// and in a config. Go's own escapes are not all TOML's.
func tomlString(text string) string {
	var quoted strings.Builder
	for _, r := range text {
		if r < ' ' || r > '~' || r == '"' || r == '\\' {
			fmt.Fprintf(&quoted, `\U%08X`, r)
		} else {
			quoted.WriteRune(r)
		}
	}
	return `"` + quoted.String() + `"`
}

func metrics(s admin.Sink, h *admin.HTTP) {
	h.Metrics(s, cluster.FrontHTTP)
	accessMetrics(s, h)
	s.Traffic("http_manifest_", h.Manifests)
	s.Counter("http_restarts", "Streams that were emptied because they may have begun again.", h.Restarts)
	s.Gauge("http_splitting_parameters", "Query parameters that split the cache.", float64(len(h.Tokens)))
	for reason, n := range h.Passed {
		s.With("reason", reason).Counter("http_passed_requests", "HTTP requests that went through uncached.", n)
	}
}
