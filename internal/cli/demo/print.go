package demo

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"slwcache/internal/cli"
	"slwcache/internal/lab/demo"
	"slwcache/internal/units"
)

func demoProgress(p demo.Progress) string {
	return fmt.Sprintf("%2.0f/%.0f s  received %s  uplink %s  saved %s", p.Elapsed.Seconds(), p.Duration.Seconds(),
		units.Count(p.Received), units.Count(p.OriginSent), units.Percent(p.Saved()))
}

func writeDemo(w io.Writer, r demo.Result) {
	about := cli.NewTable("ll")
	if r.Interrupted {
		about.Row("Interrupted", fmt.Sprintf("after %.1f s; these are the counts so far", r.Seconds))
	}
	if r.WireReason == "" {
		about.Row("Wire", r.Wire)
	} else {
		about.Row("Wire", r.Wire+" ("+r.WireReason+")")
	}
	switch {
	case r.NoCache:
		about.Row("Cache", "none: the gateway only forwards")
	case r.Scenario == demo.ScenarioTimeshift:
		about.Row("Windows", fmt.Sprintf("using %s of %s", units.Bytes(r.MemoryUsed), units.Bytes(r.MemoryLimit)))
		about.Row("PLAYs", fmt.Sprintf("%s hits, %s misses", units.Count(r.Hits), units.Count(r.Misses)))
	case r.Scenario == demo.ScenarioIPTV:
		about.Row("Windows", fmt.Sprintf("using %s of %s", units.Bytes(r.MemoryUsed), units.Bytes(r.MemoryLimit)))
	default:
		about.Row("Data path", r.Datapath)
		about.Row("Policy", fmt.Sprintf("%s, using %s of %s", r.Policy, units.Bytes(r.MemoryUsed), units.Bytes(r.MemoryLimit)))
		about.Row("Requests", fmt.Sprintf("%s hits (%s in the kernel), %s coalesced, %s misses",
			units.Count(r.Hits), units.Count(r.KernelHits), units.Count(r.Coalesced), units.Count(r.Misses)))
	}
	about.Write(w)
	fmt.Fprintln(w)
	writeAudiences(w, r)
	fmt.Fprintln(w)

	if r.Cooperation != nil {
		writeCooperation(w, *r.Cooperation)
	}

	piece := "piece"
	switch r.Scenario {
	case demo.ScenarioHLS:
		piece = "segment"
	case demo.ScenarioTimeshift:
		piece = "packet"
	case demo.ScenarioIPTV:
		piece = "picture"
	}
	t := cli.NewTable("lrl")
	t.Row("Received", units.Count(r.Received), piece+"s, each verified by its viewer")
	t.Row("Crossed the uplink", units.Count(r.OriginSent), piece+"s, as the sources count")
	t.Row("Saved", units.Percent(r.Saved), "of at most "+units.Percent(r.Ceiling)+": each "+piece+" must cross once")
	t.Row("Missing", units.Count(r.Missing))
	t.Row("Corrupt", units.Count(r.Corrupt))
	t.Row("Asked for again", units.Count(r.Repeats))
	t.Write(w)
	if r.Repeats > 0 && r.Wire == demo.WireNamespaces {
		fmt.Fprintln(w, "\nReplies came late. The peers share this machine with the gateway: if it is busy, try fewer --viewers.")
	}
	if r.Pcap != nil {
		writeDemoPcap(w, *r.Pcap)
	}
}

func writeDemoPcap(w io.Writer, p demo.Pcap) {
	file, note := units.Printable(p.File), ""
	if p.Partial {
		note = ", cut short"
	}
	fmt.Fprintf(w, "\n%s holds the same crowd as the LAN would see it with no cache (%s packets%s).\n", file, units.Count(p.Packets), note)
	fmt.Fprintf(w, "To see what a cache would save: slwcache replay %s\n", file)
}

func writeAudiences(w io.Writer, r demo.Result) {
	windows := map[string]int64{}
	for _, c := range r.Channels {
		windows[c.ID] = c.Window.Bytes
	}
	t := cli.NewTable("lrrrrrrr")
	t.Row("CHANNEL", "VIEWERS", "RECEIVED", "UPLINK", "SAVED", "MISSING", "CORRUPT", "WINDOW")
	for _, a := range r.Audiences {
		name := cli.ShortID
		if strings.Contains(a.ID, "/") {
			name = cli.ShortURL
		}
		t.Row(name(a.ID), units.Count(a.Viewers), units.Count(a.Received), units.Count(a.OriginSent),
			units.Percent(a.Saved), units.Count(a.Missing), units.Count(a.Corrupt), units.Bytes(windows[a.ID]))
	}
	t.Write(w)
}

func writeCooperation(w io.Writer, c demo.Cooperation) {
	nodes := cli.NewTable("lrrrrrrr")
	nodes.Row("MEMBER", "LABEL", "VIEWERS", "SERVED", "FROM UPSTREAM", "FROM PEERS", "TO PEERS", "MEMORY")
	for _, n := range c.Nodes {
		nodes.Row(n.Name, strconv.Itoa(n.Label), units.Count(n.Viewers), units.Bytes(n.BytesServed), units.Bytes(n.BytesFetched),
			units.Bytes(n.BytesFromNeighbours), units.Bytes(n.BytesToNeighbours), units.Bytes(n.MemoryUsed))
	}
	nodes.Write(w)
	fmt.Fprintln(w)

	t := cli.NewTable("lrrrr")
	t.Row("PROTOCOL", "PIECES", "FETCHES A PIECE", "SAVED", "AT BEST ALONE")
	for _, p := range c.Protocols {
		t.Row(strings.ToUpper(p.Protocol), units.Count(p.Distinct), fmt.Sprintf("%.2f", p.FetchesPerPiece), units.Percent(p.Saved), units.Percent(p.SavedAlone))
	}
	t.Write(w)
	fmt.Fprintln(w)
}
