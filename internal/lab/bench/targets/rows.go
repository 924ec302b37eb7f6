package targets

import (
	"encoding/json"
	"fmt"
	"math"
	"strings"

	"slwcache/internal/lab/bench/iptv"
	"slwcache/internal/lab/bench/load"
	"slwcache/internal/lab/bench/measure"
	"slwcache/internal/lab/bench/replayspeed"
	"slwcache/internal/lab/bench/scale"
	"slwcache/internal/lab/bench/simspeed"
	"slwcache/internal/lab/bench/tv"
	"slwcache/internal/lab/bench/web"
	"slwcache/internal/units"
)

const mediaMTXFlag, cachesimFlag, msdLiteFlag = "--mediamtx", "--cachesim", "--msd-lite"

// benchmark is a subcommand of bench, and how to read its JSON.
type benchmark struct {
	name, peerFlag string
	read           func([]byte) ([]Row, error)
}

var benchmarks = []benchmark{
	{"datapath", "", decoded(datapathRows)},
	{"latency", "", decoded(latencyRows)},
	{"transit", "", decoded(transitRows)},
	{"campus", "", decoded(campusRows)},
	{"http", "", decoded(httpRows)},
	{"rtsp", mediaMTXFlag, decoded(rtspRows)},
	{"iptv", msdLiteFlag, decoded(iptvRows)},
	{"sim", cachesimFlag, decoded(simRows)},
	{"policies", cachesimFlag, decoded(policyRows)},
	{"replay", "", decoded(replayRows)},
	{"scale", "", decoded(scaleRows)},
}

func decoded[R any](rows func(R) []Row) func([]byte) ([]Row, error) {
	return func(output []byte) ([]Row, error) {
		var r R
		if err := json.Unmarshal(output, &r); err != nil {
			return nil, fmt.Errorf("read its result: %w", err)
		}
		return rows(r), nil
	}
}

func exactly(v float64) measure.Spread { return measure.SpreadOf([]float64{v}) }

func datapathRows(r load.DatapathResult) (rows []Row) {
	for _, c := range r.Results {
		shape := fmt.Sprintf("hits/s, %d a request, a HAVE in every %d, over ", c.PiecesPerRequest, c.RequestsPerHave)
		rows = append(rows, row(shape+"the user path", c.CPU.Ratio, atLeast, 4), row(shape+"the limit", c.CPU.OfLimit, atLeast, 0.7))
	}
	return rows
}

func latencyRows(r load.LatencyResult) []Row {
	return []Row{row("99th percentile over the user path's", r.P99.Ratio, atMost, 1.0/3)}
}

func transitRows(r load.TransitResult) (rows []Row) {
	for _, p := range r.Results {
		rows = append(rows, row(p.Traffic+", over no program", p.Ratio, atLeast, 0.95))
	}
	return rows
}

func campusRows(r load.CampusResult) (rows []Row) {
	const carried = 0.99 // the load keeps time, and so never quite reaches 1
	for _, c := range r.Results {
		shape := fmt.Sprintf("%d a request, ", c.PiecesPerRequest)
		rows = append(rows, row(shape+"share carried", c.Share, atLeast, carried), row(shape+"cost over that at a tenth", c.CostRatio, atMost, 1.3))
	}
	return rows
}

func httpRows(r web.Result) (rows []Row) {
	for _, h := range r.Hits {
		target := 1.3
		if strings.HasSuffix(h.Object, "segments") {
			target = 1.2
		}
		if h.Wall != nil && h.CPU != nil {
			rows = append(rows, row(h.Object+" over the faster peer, by rate", *h.Wall, atLeast, target),
				row(h.Object+" over the faster peer, by CPU time", *h.CPU, atLeast, target))
		}
	}
	if len(r.Waits) > 1 {
		quickest := math.Inf(1)
		for _, peer := range r.Waits[1:] {
			quickest = min(quickest, peer.Median.Median)
		}
		rows = append(rows, row("waiters' first byte, ms; the target is the quicker peer's", r.Waits[0].Median, atMost, quickest))
	}
	return rows
}

func rtspRows(r tv.Result) []Row {
	if r.FanOut.CPURatio == nil {
		return nil
	}
	return []Row{row("CPU for a stream, over mediamtx", *r.FanOut.CPURatio, atMost, 1)}
}

func iptvRows(r iptv.Result) (rows []Row) {
	for _, l := range r.Loads {
		target := 1.0
		if l.Viewers > 1 {
			target = 0.8
		}
		if l.CPURatio != nil {
			rows = append(rows, row(fmt.Sprintf("CPU for %d channels of %d, over the best peer", l.Channels, l.Viewers), *l.CPURatio, atMost, target))
		}
	}
	return append(rows, row("first key frame, ms", r.Starts[0].Milliseconds, atMost, 50))
}

func simRows(r simspeed.Result) (rows []Row) {
	for _, c := range r.Comparisons {
		if c.Baseline.Name == "cachesim" {
			rows = append(rows, row(fmt.Sprintf("%s over cachesim, %s of the audience", c.Subject.Name, units.Percent(c.Scale)), c.Speedup, atLeast, 3))
		}
	}
	return rows
}

func policyRows(r simspeed.Hits) (rows []Row) {
	for _, l := range r.Leads {
		rows = append(rows, row(fmt.Sprintf("slw-fit's lead on the best, %s, at %d pieces", l.Best, l.Size), l.Margin, over, 0))
	}
	return rows
}

func replayRows(r replayspeed.Result) (rows []Row) {
	for _, c := range r.Policies {
		if c.Speedup != nil {
			rows = append(rows, row("packets/s with "+c.Name+", over tshark", *c.Speedup, atLeast, 10))
		}
	}
	return rows
}

func scaleRows(r scale.Result) []Row {
	tooFast := 0.0
	for _, job := range r.Rows {
		if !job.Time.Within || !job.Memory.Within {
			tooFast++
		}
	}
	return []Row{row(fmt.Sprintf("jobs that grow too fast, of %d", len(r.Rows)), exactly(tooFast), atMost, 0)}
}
