package evaluate

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"slwcache/bench/replay"
	"slwcache/capture"
	"slwcache/internal/chart"
	"slwcache/internal/cli"
	"slwcache/internal/units"
)

const (
	replayRows       = 20 // of channels or streams; --json has them all
	replayNetworks   = 8
	replaySwarmChars = 16
)

var verdictWords = map[capture.Verdict]string{
	capture.Cacheable:  "cacheable",
	capture.Recognised: "recognised, not served",
	capture.Encrypted:  "encrypted: no transparent cache can serve it",
	capture.Other:      "not served",
}

// write prints a report for people.
func (o *replayOptions) write(w io.Writer, r replay.Report) {
	writeReplayHeadline(w, r)
	fmt.Fprintln(w)
	o.writeAbout(w, r)
	for _, t := range []*cli.Table{channelTable(r), curveTable(r), videoTable(r.HTTPVideo), protocolTable(r)} {
		if t.Len() > 1 {
			fmt.Fprintln(w)
			t.Write(w)
		}
	}
	if len(r.Warnings) > 0 {
		fmt.Fprintln(w)
	}
	for _, warning := range r.Warnings {
		fmt.Fprintf(w, "Warning: %s\n", strings.Replace(strings.TrimSuffix(cli.OneLine(warning), ".")+".", "?.", "?", 1))
	}
}

func writeReplayHeadline(w io.Writer, r replay.Report) {
	if r.Encrypted > 0.5 {
		fmt.Fprintf(w, "Most of this traffic is encrypted: %s of its bytes are TLS or QUIC, which no transparent cache can serve.\n",
			units.Percent(r.Encrypted))
	}
	s, about := r.Savings, ""
	if r.Estimated || r.Cut > 0 {
		about = "an estimated "
	}
	if s.CacheableBytes == 0 {
		fmt.Fprintln(w, "No saving to count: no PPSPP pieces were seen to come from outside, nor HLS or DASH segments over plain HTTP.")
		if len(r.Warnings) > 0 {
			fmt.Fprintln(w, "That may be the capture's fault: see the warnings below.")
		}
		return
	}
	fmt.Fprintf(w, "slwcache would have saved %s%s: %s of all bytes, and %s of the %s of cacheable video.\n",
		about, units.Bytes(s.PPSPPBytes+s.HTTPBytes), units.Percent(s.OfAll), units.Percent(s.OfCacheable), units.Bytes(s.CacheableBytes))
	if r.Delivered > 0 {
		fmt.Fprintf(w, "PPSPP: %s of %s pieces delivered (%s), %s.\n",
			units.Count(r.Hits), units.Count(r.Delivered), units.Percent(r.Saved), units.Bytes(s.PPSPPBytes))
	}
	if u := r.Unfollowed; u.Delivered > 0 {
		fmt.Fprintf(w, "%s of the pieces came on flows with no usable handshake in the capture, and are not in the saving.\n",
			units.Percent(units.Ratio(u.Delivered, r.Delivered)))
	}
	if v := r.HTTPVideo; v.Segments > 0 {
		fmt.Fprintf(w, "HLS and DASH: %s of %s segments were repeats, %s, counted with no limit on memory.\n",
			units.Count(v.Repeats), units.Count(v.Segments), units.Bytes(s.HTTPBytes))
	}
}

func (o *replayOptions) writeAbout(w io.Writer, r replay.Report) {
	t := cli.NewTable("ll")
	length := time.Duration(r.Seconds * float64(time.Second)).Round(10 * time.Millisecond)
	read := fmt.Sprintf("%s packets, %s, in %v", units.Count(r.Packets), units.Bytes(r.Bytes), length)
	if r.Interrupted {
		read += "; interrupted, so this is the result so far"
	}
	t.Row("Traffic", read)
	if r.Duplicates > 0 {
		t.Row("Duplicates", units.Count(r.Duplicates)+" packets were recorded more than once, and are no saving")
	}
	t.Row("Inside", insideWords(r))
	if r.InsideToInside > 0 {
		t.Row("Within the LAN", units.Count(r.InsideToInside)+" pieces went from viewer to viewer, and are no saving")
	}
	t.Row("Cache", r.Policy+", "+units.Bytes(r.Memory))
	if o.traceOut != "" {
		t.Row("Trace", units.Count(r.Requests)+" requests in "+o.traceOut)
	}
	t.Write(w)
}

func insideWords(r replay.Report) string {
	var names []string
	for _, p := range r.Inside[:min(len(r.Inside), replayNetworks)] {
		names = append(names, p.String())
	}
	words := strings.Join(names, ", ")
	if more := len(r.Inside) - len(names); more > 0 {
		words += fmt.Sprintf(" and %d more", more)
	}
	switch {
	case words == "":
		return "not inferred, since there is no PPSPP traffic"
	case r.InsideInferred:
		return words + " (inferred; name the LAN with --inside)"
	}
	return words
}

func channelTable(r replay.Report) *cli.Table {
	t := cli.NewTable("llrrrrr")
	t.Row("Channel", "Kind", "Viewers", "Delivered", "Distinct", "Hits", "Saved")
	row := func(name, kind string, c replay.Counts) {
		t.Row(name, kind, units.Count(c.Viewers), units.Count(c.Delivered), units.Count(c.Distinct), units.Count(c.Hits), units.Percent(c.Saved))
	}
	for _, c := range r.Channels[:min(len(r.Channels), replayRows)] {
		kind := "file"
		if c.Live {
			kind = "live"
		}
		row(c.Swarm[:min(len(c.Swarm), replaySwarmChars)], kind, c.Counts)
	}
	if more := len(r.Channels) - replayRows; more > 0 {
		t.Row(units.Count(more) + " more")
	}
	if r.Unfollowed.Delivered > 0 {
		t.Row("unknown", "", "", units.Count(r.Unfollowed.Delivered))
	}
	if len(r.Channels) > 1 || r.Unfollowed.Delivered > 0 {
		row("all", "", r.Counts)
	}
	return t
}

func curveTable(r replay.Report) *cli.Table {
	t := cli.NewTable("rrr")
	if len(r.Curve) > 1 && r.Delivered > 0 {
		t.Row("Memory", "Hits", "Saved")
		for _, p := range r.Curve {
			t.Row(units.Bytes(p.Memory), units.Count(p.Hits), units.Percent(p.Saved))
		}
	}
	return t
}

func videoTable(v capture.HTTPVideo) *cli.Table {
	t := cli.NewTable("llrrrr")
	t.Row("HTTP stream", "Kind", "Segments", "Bytes", "Repeats", "Repeated bytes")
	for _, s := range v.Streams[:min(len(v.Streams), replayRows)] {
		t.Row(s.Name, s.Protocol, units.Count(s.Segments), units.Bytes(s.Bytes), units.Count(s.Repeats), units.Bytes(s.RepeatBytes))
	}
	if more := len(v.Streams) - replayRows; more > 0 {
		t.Row(units.Count(more) + " more")
	}
	return t
}

func protocolTable(r replay.Report) *cli.Table {
	t := cli.NewTable("lrrrl")
	t.Row("Protocol", "Packets", "Bytes", "Share", "Verdict")
	for _, name := range slices.SortedFunc(maps.Keys(r.Protocols), func(a, b string) int {
		return cmp.Or(cmp.Compare(r.Protocols[b].Bytes, r.Protocols[a].Bytes), cmp.Compare(a, b))
	}) {
		p := r.Protocols[name]
		verdict := verdictWords[p.Verdict]
		if p.Verdict == capture.Cacheable && !slices.Contains([]string{"ppspp", "hls", "dash"}, name) {
			verdict += ", but no saving is counted"
		}
		t.Row(name, units.Count(p.Packets), units.Bytes(p.Bytes), units.Percent(units.Ratio(p.Bytes, r.Bytes)), verdict)
	}
	return t
}

// savePlot draws the curve, if --plot asks for it.
func (o *replayOptions) savePlot(r replay.Report) error {
	if o.plot == "" {
		return nil
	}
	if r.Delivered == 0 {
		return errors.New("--plot: no PPSPP pieces were delivered, so there is no curve to draw")
	}
	const wideRange = 16 // of sizes, from which the axis is logarithmic
	saved := chart.Series{Name: r.Policy}
	ceiling := chart.Series{Name: "ceiling", Dashed: true, NoMarks: true}
	repeats := r.Unfollowed.Repeats
	for _, c := range r.Channels {
		repeats += c.Delivered - c.Distinct
	}
	for _, p := range r.Curve {
		saved.X, saved.Y = append(saved.X, float64(p.Memory)), append(saved.Y, p.Saved)
		ceiling.X, ceiling.Y = saved.X, append(ceiling.Y, units.Ratio(repeats, r.Delivered))
	}
	return chart.Save(o.plot, chart.Chart{
		Title: "Saving among " + units.Count(r.Delivered) + " pieces delivered", XLabel: "Memory", YLabel: "Saved",
		Percent: true, XBytes: true, LogX: r.Memory/r.Curve[0].Memory >= wideRange, Series: []chart.Series{saved, ceiling},
	})
}
