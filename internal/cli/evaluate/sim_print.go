package evaluate

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"slwcache/bench/sim"
	"slwcache/internal/chart"
	"slwcache/internal/cli"
	"slwcache/internal/units"
)

// writeSim prints a row for each policy and a column for each size.
func writeSim(w io.Writer, r sim.Report, cfg sim.Config) {
	grid := func(title string, mean map[string]float64, cell func(sim.Result) string) {
		t := cli.NewTable("lr" + strings.Repeat("r", len(cfg.Sizes)))
		head := []string{title}
		for _, size := range cfg.Sizes {
			head = append(head, size.String())
		}
		if mean != nil {
			head = append(head, "MEAN")
		}
		t.Row(head...)
		for results := range slices.Chunk(r.Results, len(cfg.Sizes)) {
			row := []string{results[0].Policy}
			if mean != nil && (row[0] == "lru" || row[0] == "opt") {
				continue
			}
			for _, result := range results {
				row = append(row, cell(result))
			}
			if mean != nil {
				row = append(row, units.Percent(mean[row[0]]))
			}
			t.Row(row...)
		}
		t.Write(w)
		fmt.Fprintln(w)
	}
	grid("HITS AT SIZE", nil, func(c sim.Result) string { return units.Percent(c.HitRatio) })
	if slices.ContainsFunc(r.Results, func(c sim.Result) bool { return math.Abs(c.ByteHitRatio-c.HitRatio) > 1e-9 }) {
		grid("BYTES SAVED", nil, func(c sim.Result) string { return units.Percent(c.ByteHitRatio) })
	}
	if len(r.MeanGapClosed) > 2 {
		grid("GAP CLOSED, LRU TO OPT", r.MeanGapClosed, func(c sim.Result) string {
			if c.GapClosed == nil {
				return "-"
			}
			return units.Percent(*c.GapClosed)
		})
	}
	writeSimTotals(w, r)
}

func writeSimTotals(w io.Writer, r sim.Report) {
	distinct := units.Count(r.Distinct)
	if r.DistinctEstimated {
		distinct = "about " + distinct
	}
	fmt.Fprintf(w, "%s requests for %s distinct pieces", units.Count(r.Requests), distinct)
	if r.WarmupRequests > 0 {
		fmt.Fprintf(w, ", after %s of warm-up", units.Count(r.WarmupRequests))
	}
	fmt.Fprintln(w, ". A size with no unit is in pieces.")
	if r.OptMemory > 0 {
		fmt.Fprintf(w, "Knowing the future (opt, belady) took up to %s of memory.\n", units.Bytes(r.OptMemory))
	}
}

func writeSimCSV(w io.Writer, r sim.Report) {
	fmt.Fprintln(w, "policy,size,unit,requests,hits,hit_ratio,misses,miss_bytes,byte_hit_ratio,gap_closed")
	for _, c := range r.Results {
		gap := ""
		if c.GapClosed != nil {
			gap = strconv.FormatFloat(*c.GapClosed, 'f', 6, 64)
		}
		fmt.Fprintf(w, "%s,%d,%s,%d,%d,%.6f,%d,%d,%.6f,%s\n",
			c.Policy, c.Size.Amount, c.Size.Unit(), r.Requests, c.Hits, c.HitRatio, c.Misses, c.MissBytes, c.ByteHitRatio, gap)
	}
}

// simCharts makes a chart for each unit of size.
func simCharts(r sim.Report, cfg sim.Config) (charts []chart.Chart) {
	const wideRange = 50 // of sizes, from which the axis is logarithmic
	for _, inBytes := range []bool{false, true} {
		sizes := slices.DeleteFunc(slices.Clone(cfg.Sizes), func(s sim.Size) bool { return s.Bytes != inBytes })
		if len(sizes) == 0 {
			continue
		}
		slices.SortFunc(sizes, func(a, b sim.Size) int { return cmp.Compare(a.Amount, b.Amount) })
		c := chart.Chart{
			Title: "Hits among " + units.Count(r.Requests) + " requests", YLabel: "Hit ratio", Percent: true,
			XLabel: "Cache size", XBytes: inBytes, LogX: sizes[len(sizes)-1].Amount/sizes[0].Amount >= wideRange,
		}
		if !inBytes {
			c.XLabel += " (pieces)"
		}
		for _, policy := range cfg.Policies {
			line := chart.Series{Name: policy, Dashed: policy == "opt" || policy == "belady"}
			for _, size := range sizes {
				result, _ := r.Find(policy, size)
				line.X, line.Y = append(line.X, float64(size.Amount)), append(line.Y, result.HitRatio)
			}
			c.Series = append(c.Series, line)
		}
		charts = append(charts, c)
	}
	return charts
}
