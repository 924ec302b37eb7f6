package operate

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/units"
)

// writeStatus writes all of a status for people.
func writeStatus(w io.Writer, s admin.Status) {
	writeWarnings(w, s)
	writeAbout(w, s)
	fmt.Fprintln(w)
	writeCounters(w, s)
	fmt.Fprintln(w)
	if s.Cluster != nil {
		writeMembers(w, s.Cluster.Members)
		fmt.Fprintln(w)
	}
	writeChannels(w, s.Channels)
	writeLags(w, s.Channels)
	writeWindows(w, s.Channels)
	writeMoreMemory(w, s.MoreMemory)
	if len(s.Passed) > 0 {
		fmt.Fprintln(w)
		writePassed(w, s.Passed)
	}
	if s.HTTP != nil {
		writeHTTPPassed(w, s.HTTP.Passed)
		writeTokens(w, s.HTTP.Tokens)
	}
}

func writeAbout(w io.Writer, s admin.Status) {
	about := cli.NewTable("ll")
	if lan := describeLAN(s); lan != "" {
		about.Row("LAN", lan)
	}
	if s.HTTP != nil {
		about.Row("HTTP", httpFronts(s.HTTP))
	}
	if s.RTSP != nil {
		about.Row("RTSP", "rtsp://"+s.RTSP.Address)
	}
	if s.Cluster != nil {
		about.Row("Cluster", describeCluster(s.Cluster))
	}
	if s.Version != "" {
		about.Row("Version", s.Version)
	}
	about.Row("Data path", s.Datapath)
	about.Row("Policy", s.Policy)
	if s.UptimeSeconds > 0 {
		about.Row("Uptime", (time.Duration(s.UptimeSeconds) * time.Second).String())
	}
	about.Row("Memory", units.Bytes(s.MemoryUsed)+" of "+units.Bytes(s.MemoryLimit)+memorySplit(s))
	if s.HasLAN() {
		about.Row("Flows", units.Count(s.Flows))
	}
	about.Write(w)
}

// memorySplit is empty for a front alone.
func memorySplit(s admin.Status) string {
	var parts []string
	if s.HTTP != nil {
		parts = append(parts, units.Bytes(s.HTTP.MemoryLimit)+" for HTTP")
	}
	if s.RTSP != nil {
		parts = append(parts, units.Bytes(s.RTSP.MemoryLimit)+" for RTSP")
	}
	if s.HasLAN() {
		parts = append(parts, "the rest for P2P")
	}
	if len(parts) < 2 {
		return ""
	}
	return " (" + strings.Join(parts, ", ") + ")"
}

func writeCounters(w io.Writer, s admin.Status) {
	t, says := cli.NewTable("lrl"), wordingOf(s)
	t.Row("Requests", units.Count(s.Requests), units.Percent(s.HitRatio)+" "+says.saved)
	inKernel := ""
	if s.HasLAN() {
		inKernel = units.Count(s.KernelHits) + " answered in the kernel"
	}
	t.Row("  hits", units.Count(s.Hits), inKernel)
	t.Row("  coalesced", units.Count(s.Coalesced), "waited for another viewer's fetch")
	t.Row("  misses", units.Count(s.Misses), says.missed)
	t.Row("Served", units.Bytes(s.BytesServed), "from the cache")
	t.Row("Fetched", units.Bytes(s.BytesFetched), says.fetched)
	if s.Cluster != nil {
		addClusterRows(t, s)
	}
	if h := s.HTTP; h != nil {
		t.Row("Manifests", units.Count(h.Manifests.Requests), units.Percent(h.Manifests.HitRatio)+" "+says.saved+", with init segments")
		t.Row("Emptied", units.Count(h.Restarts), "HTTP streams that began again, or may have while nobody watched")
		t.Row("HTTP failures", units.Count(h.OriginFailures), "no answer from an origin, or a server's error")
	}
	if s.RTSP != nil {
		addRTSPRows(t, s.RTSP)
	}
	if s.HasLAN() {
		t.Row("Resent", units.Count(s.Resent), "replies that a viewer did not acknowledge")
		t.Row("Rejected", units.Count(s.Rejected), "failed verification")
		t.Row("Unproven", units.Count(s.Unproven), "came without enough hashes")
		t.Row("Conflicts", units.Count(s.Conflicts), "two signed roots for one position")
		t.Row("Ring full", units.Count(s.RingFull), "datagrams that the engine never saw")
	}
	t.Write(w)
}

// writeChannels writes a row for each channel.
func writeChannels(w io.Writer, channels []admin.Channel) {
	if len(channels) == 0 {
		fmt.Fprintln(w, "No channel is being watched.")
		return
	}
	t := cli.NewTable("llrrrrrr")
	t.Row("CHANNEL", "KIND", "VIEWERS", "REQUESTS", "HIT RATIO", "SERVED", "WINDOW", "PIECES")
	for _, c := range channels {
		name, kind := describeChannel(c)
		t.Row(name, kind, units.Count(c.Viewers), units.Count(c.Requests), units.Percent(c.HitRatio),
			units.Bytes(c.BytesServed), units.Bytes(c.Window.Bytes), units.Count(c.Window.Pieces))
	}
	t.Write(w)
}

func describeChannel(c admin.Channel) (name, kind string) {
	switch {
	case c.Protocol == admin.RTSPProtocol:
		kind = " live"
	case c.Protocol != admin.HLS && c.Protocol != admin.DASH:
		if c.Live {
			return cmp.Or(c.Name, cli.ShortID(c.ID)), "live"
		}
		return cmp.Or(c.Name, cli.ShortID(c.ID)), "static"
	case c.Live:
		kind = " live"
	case c.Class != "":
		kind = " on demand, class " + c.Class
	default:
		kind = " on demand"
	}
	return cmp.Or(c.Name, cli.ShortURL(c.ID)), c.Protocol + kind
}

func writePassed(w io.Writer, passed map[string]admin.Passed) {
	t := cli.NewTable("lrr")
	t.Row("PASSED UNCACHED", "FLOWS", "DATAGRAMS")
	for _, reason := range slices.Sorted(maps.Keys(passed)) {
		t.Row(reason, units.Count(passed[reason].Flows), units.Count(passed[reason].Datagrams))
	}
	t.Write(w)
}
