package operate

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/gateway"
	"slwcache/internal/units"
)

// maxAdvice bounds what is printed for one front; the JSON has it all.
const maxAdvice = 5

// writeStatus writes all of a status for people.
func writeStatus(w io.Writer, s admin.Status) {
	s = gateway.Described(s)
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
	writeSources(w, s.Channels)
	writeLags(w, s.Channels)
	writeWindows(w, s.Channels)
	writeMoreMemory(w, s.MoreMemory)
	for _, f := range s.Fronts {
		writeUncached(w, f)
		writeAdvice(w, f.Advice)
	}
}

func writeAbout(w io.Writer, s admin.Status) {
	about := cli.NewTable("ll")
	for _, f := range s.Fronts {
		about.Row(f.Title, f.Address)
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
	about.Row("Memory", units.Bytes(s.MemoryUsed)+" of "+units.Bytes(s.MemoryLimit)+memorySplit(s.Fronts))
	about.Write(w)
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
	for _, f := range s.Fronts {
		for _, fact := range f.Facts {
			t.Row(fact.Label, units.Count(fact.Value), fact.Note)
		}
	}
	t.Write(w)
}

// memorySplit is empty for a front alone.
func memorySplit(fronts []admin.Front) string {
	if len(fronts) < 2 {
		return ""
	}
	var parts, sharers []string
	var shared int64
	for _, f := range fronts {
		if f.SharesMemory {
			sharers, shared = append(sharers, f.Title), f.MemoryLimit
		} else {
			parts = append(parts, units.Bytes(f.MemoryLimit)+" for "+f.Title)
		}
	}
	if n := len(sharers); n > 2 {
		sharers = []string{strings.Join(sharers[:n-1], ", "), sharers[n-1]}
	}
	if len(sharers) > 0 {
		parts = append(parts, units.Bytes(shared)+" for "+strings.Join(sharers, " and "))
	}
	return " (" + strings.Join(parts, ", ") + ")"
}

// writeUncached has a column of flows if the front counts any.
func writeUncached(w io.Writer, f admin.Front) {
	if len(f.Uncached) == 0 {
		return
	}
	t := cli.NewTable("lrr")
	hasFlows := slices.ContainsFunc(f.Uncached, func(u admin.Uncached) bool { return u.Flows > 0 })
	row := func(reason, flows, count string) {
		if hasFlows {
			t.Row(reason, flows, count)
		} else {
			t.Row(reason, count)
		}
	}
	row(f.Title+" PASSED UNCACHED", "FLOWS", strings.ToUpper(f.Uncached[0].Unit+"s"))
	for _, u := range f.Uncached {
		row(u.Reason, units.Count(u.Flows), units.Count(u.Count))
	}
	fmt.Fprintln(w)
	t.Write(w)
}

func writeAdvice(w io.Writer, advice []admin.Advice) {
	for _, a := range advice[:min(len(advice), maxAdvice)] {
		fmt.Fprintln(w)
		for _, line := range a.Lines {
			fmt.Fprintln(w, units.Printable(line))
		}
	}
	if len(advice) > maxAdvice {
		fmt.Fprintf(w, "\n--json lists %d more such cases.\n", len(advice)-maxAdvice)
	}
}
