package study

import (
	"context"
	"fmt"
	"math"
	"time"

	"slwcache/internal/policy/timeshift"
	"slwcache/internal/units"
)

const (
	gigabyte = 1_000_000_000
	// tvIntervalBytes holds one interval of every time-shifted channel.
	tvIntervalBytes = tvShiftedChannels * tvBytesPerSecond * int64(tvInterval/time.Second)
	tvLongestWindow = 6 // intervals
	smallCache      = gigabyte / 2
	largeCache      = 4 * gigabyte
)

var (
	tvTableSizes = []int64{0, smallCache, largeCache}
	tvSweepSizes = []int64{0, smallCache, gigabyte, 3 * gigabyte / 2, 2 * gigabyte, 3 * gigabyte, largeCache}
)

// TimeshiftFigures lists the figures that Timeshift makes, by the paper's numbers.
func TimeshiftFigures() []int { return []int{3, 5, 7, tvServerFigure, tvPeerFigure} }

// ValidateTimeshift starts each error with the name of the option at fault.
func ValidateTimeshift(o Options) error { return o.checkFigure(TimeshiftFigures()) }

// tvSetup is a chain of so many caches, each of a capacity.
type tvSetup struct {
	caches   int
	capacity int64
}

type tvRuns map[tvSetup]*tvRun

// Timeshift repeats the evaluation of stand-alone, chained and cooperating caches
// by Wauters et al. It has no scale or duration.
func Timeshift(ctx context.Context, o Options) (Report, error) {
	if err := ValidateTimeshift(o); err != nil {
		return Report{}, err
	}
	requests := tvEvening(o.Seed)
	runs, err := runSetups(ctx, requests, func(done float64) { o.progress(done / 2) })
	if err != nil {
		return Report{}, err
	}
	r := Report{
		Study: "timeshift", Seed: o.Seed, Scale: 1, Requests: int64(len(requests)), Seconds: tvEnd.Seconds(),
		Paper:  `Wauters et al., "Proxy caching algorithms and implementation for time-shifted TV services" (2008)`,
		Tables: []Table{runs.windowTable(), runs.loadTable()},
	}
	r.Figures = []Figure{runs.windowFigure(), runs.eveningFigure(), runs.sizeFigure()}
	runs.claims(&r)
	if o.Figure == 0 || o.Figure >= tvServerFigure {
		clusters, err := runClusters(ctx, requests, o.Seed, func(done float64) { o.progress(0.5 + done/2) })
		if err != nil {
			return Report{}, err
		}
		r.Tables, r.Figures = append(r.Tables, clusters.table()), append(r.Figures, clusters.figures()...)
		clusters.claims(&r)
	}
	r.keepFigure(o.Figure)
	r.notef("Seed %d, %s requests, %s of them for the %d time-shifted channels. Δ is %.0f minutes, and a piece %s.",
		o.Seed, units.Count(len(requests)), units.Count(tvShiftedRequests), tvShiftedChannels, tvInterval.Minutes(), tvTick)
	r.notef("Loads are parts of the time-shifted requests. A viewer cut off by an eviction counts as a request to the server.")
	r.notef("The clients ask c2. In a chain, c2 asks c1, which is as large.")
	r.notef("Side by side, each client asks one of six caches, loads are parts of the pieces watched, and a viewer cut off moves to another window.")
	return r, nil
}

func runSetups(ctx context.Context, requests []tvRequest, progress func(float64)) (tvRuns, error) {
	var setups []tvSetup
	for _, size := range tvSweepSizes {
		setups = append(setups, tvSetup{1, size}, tvSetup{2, size})
	}
	for a := 1; a <= tvLongestWindow; a++ {
		setups = append(setups, windowOf(a))
	}
	runs := tvRuns{}
	for i, s := range setups {
		run, err := runEvening(ctx, requests, s.caches, s.capacity)
		if err != nil {
			return nil, err
		}
		runs[s] = run
		progress(float64(i+1) / float64(len(setups)))
	}
	return runs, nil
}

// windowOf is a lone cache with room for so many intervals of each channel.
func windowOf(a int) tvSetup { return tvSetup{1, int64(a) * tvIntervalBytes} }

func formulaLoad(a float64) float64 {
	return 1 - timeshift.HitRatio(time.Duration(a*float64(tvInterval)), tvInterval)
}

func (runs tvRuns) claims(r *Report) {
	for a := 1; a <= 4; a++ {
		want := formulaLoad(float64(a))
		r.claim(3, fmt.Sprintf("Server load off the formula, %d Δ", a), "load of "+Ratio.Format(want),
			math.Abs(runs[windowOf(a)].serverLoad()-want), Points, atMost(0.05))
	}
	small := runs[tvSetup{2, smallCache}]
	r.claim(5, "Served by a chain of 0.5 GB", "most", 1-small.serverLoad(), Ratio, atLeast(0.5))
	r.claim(5, "  off the formula for 2 Δ", "the first 10 minutes", math.Abs(small.serverLoad()-formulaLoad(2)), Points, atMost(0.05))
	r.claim(7, "Server load at 4 GB, alone", "first requests only", runs[tvSetup{1, largeCache}].serverLoad(), Ratio, atMost(0.05))
	r.claim(7, "  in a chain", "first requests only", runs[tvSetup{2, largeCache}].serverLoad(), Ratio, atMost(0.05))
	r.claim(7, "  load of c2 in that chain", "serves all", runs[tvSetup{2, largeCache}].load(0), Ratio, atLeast(0.95))
}

func (runs tvRuns) windowTable() Table {
	t := Table{Number: 1, Title: "window", Rows: rowsOf(Ratio, "Server load", "  by the formula", "Viewers cut off")}
	for a := 1; a <= tvLongestWindow; a++ {
		run := runs[windowOf(a)]
		t.addColumn(fmt.Sprint(a, " Δ"), new(run.serverLoad()), new(formulaLoad(float64(a))), new(units.Ratio(run.cutOff, tvShiftedRequests)))
	}
	return t
}

func (runs tvRuns) loadTable() Table {
	t := Table{Number: 2, Title: "load", Rows: rowsOf(Ratio, "Server", "Cache c1", "Cache c2", "Viewers cut off", "Server, all 20 channels")}
	for i, name := range []string{"alone", "chain"} {
		for _, size := range tvTableSizes {
			run := runs[tvSetup{i + 1, size}]
			var upper *float64
			if len(run.nodes) > 1 {
				upper = new(run.load(1))
			}
			t.addColumn(fmt.Sprintf("%s %g GB", name, float64(size)/gigabyte), new(run.serverLoad()), upper, new(run.load(0)),
				new(units.Ratio(run.cutOff, tvShiftedRequests)), new(1-(1-run.serverLoad())*tvShiftedRequests/tvRequests))
		}
	}
	return t
}

func (runs tvRuns) windowFigure() Figure {
	measured, formula := Series{Name: "measured"}, Series{Name: "(1/2)^a", Theory: true}
	for a := 0; a <= tvLongestWindow; a++ {
		measured.X, measured.Y = append(measured.X, float64(a)), append(measured.Y, runs[windowOf(a)].serverLoad())
	}
	for a := 0.0; a <= tvLongestWindow; a += 0.125 {
		formula.X, formula.Y = append(formula.X, a), append(formula.Y, formulaLoad(a))
	}
	return Figure{
		Number: 3, Title: "Server load by window", XLabel: "Room for each channel, a (in Δ)", YLabel: "Server load",
		Series: []Series{measured, formula},
	}
}

func (runs tvRuns) eveningFigure() Figure {
	small := runs[tvSetup{2, smallCache}]
	return Figure{
		Number: 5, Title: "An evening on a chain, all channels", XLabel: "Minutes", YLabel: "Streams", Counts: true,
		Series: []Series{
			runs[tvSetup{2, 0}].streams("server, 0 GB", 2), small.streams("server, 0.5 GB", 2),
			runs[tvSetup{2, largeCache}].streams("server, 4 GB", 2), small.streams("c2, 0.5 GB", 0), small.streams("c1, 0.5 GB", 1),
		},
	}
}

func (runs tvRuns) sizeFigure() Figure {
	line := func(name string, caches, level int) Series {
		s := Series{Name: name}
		for _, size := range tvSweepSizes {
			s.X, s.Y = append(s.X, float64(size)/gigabyte), append(s.Y, runs[tvSetup{caches, size}].load(level))
		}
		return s
	}
	return Figure{
		Number: 7, Title: "Load by cache size", XLabel: "Size of each cache (GB)", YLabel: "Time-shifted requests",
		Series: []Series{line("server, alone", 1, 1), line("server, chain", 2, 2), line("c2", 2, 0), line("c1", 2, 1)},
	}
}
