package evaluate

import (
	"fmt"
	"io"

	"slwcache/internal/chart"
	"slwcache/internal/cli"
	"slwcache/internal/units"
	"slwcache/traces"
)

const (
	maxChannelRows   = 20
	maxNameRunes     = 32
	lagPlotBars      = 60
	roughFitAudience = 100
)

func writeSummary(w io.Writer, s traces.Summary) {
	about := ""
	if s.Estimated {
		about = "about "
	}
	t := cli.NewTable("ll")
	t.Row("Requests", fmt.Sprintf("%s in %.1f s, %.1f a second", units.Count(s.Requests), s.Seconds, s.RequestRate))
	t.Row("Distinct pieces", fmt.Sprintf("%s%s, %.1f new a second", about, units.Count(s.Distinct), s.PieceRate))
	if s.Viewers > 0 {
		t.Row("Viewers", about+units.Count(s.Viewers))
	}
	if s.Stream {
		t.Row("Audience", fmt.Sprintf("%.1f at a time", s.Audience))
	}
	if s.Restarts > 0 {
		t.Row("Restarts", units.Count(s.Restarts)+" of piece numbers")
	}
	if q := s.Quantiles; q != nil {
		t.Row("Lags", fmt.Sprintf("10%% under %.1f s, 50%% under %.1f s, 90%% under %.1f s, 99%% under %.1f s", q.P10, q.P50, q.P90, q.P99))
		t.Row("Lag length", fmt.Sprintf("%.1f s, which covers %s", s.LagLength, units.Percent(traces.LagLengthShare)))
		t.Row("Ω", fmt.Sprintf("%s pieces, %s", units.Count(int64(s.Omega+0.5)), units.Bytes(int64(s.Omega*s.PieceSize))))
	}
	if f := s.Fit; f != nil {
		t.Row("GEV fit", fmt.Sprintf("shape %.3f, location %.2f s, scale %.2f s; its CDF is within %.3f", f.Shape, f.Location, f.Scale, f.Distance))
		t.Row("", "(lags count from a piece's first request, which shifts the location)")
		if s.Audience < roughFitAudience {
			t.Row("", "(with so few viewers the fit is rough)")
		}
	} else {
		t.Row("GEV fit", "none: "+s.NoFit)
	}
	t.Write(w)
	if len(s.Channels) > 0 {
		fmt.Fprintln(w)
		writeChannelStats(w, s)
	}
}

func writeChannelStats(w io.Writer, s traces.Summary) {
	t := cli.NewTable("lrrrrrrrrrl")
	t.Row("CHANNEL", "REQUESTS", "DISTINCT", "VIEWERS", "SECONDS", "REQ/S", "PIECES/S", "MEDIAN LAG", "LAG LENGTH", "Ω", "GEV κ, μ, σ")
	for _, c := range s.Channels[:min(len(s.Channels), maxChannelRows)] {
		name, viewers, median, length, omega, fit := c.Name, "-", "-", "-", "-", "none"
		if runes := []rune(name); len(runes) > maxNameRunes {
			name = string(runes[:maxNameRunes-1]) + "…"
		}
		if c.Viewers > 0 {
			viewers = units.Count(c.Viewers)
		}
		if c.Quantiles != nil {
			median, length = fmt.Sprintf("%.1f s", c.Quantiles.P50), fmt.Sprintf("%.1f s", c.LagLength)
			omega = units.Count(int64(c.Omega + 0.5))
		}
		if c.Fit != nil {
			fit = fmt.Sprintf("%.2f, %.2f, %.2f", c.Fit.Shape, c.Fit.Location, c.Fit.Scale)
		} else if c.NoFit != s.NoFit {
			fit += ": " + c.NoFit
		}
		t.Row(name, units.Count(c.Requests), units.Count(c.Distinct), viewers, fmt.Sprintf("%.1f", c.Seconds),
			fmt.Sprintf("%.1f", c.RequestRate), fmt.Sprintf("%.1f", c.PieceRate), median, length, omega, fit)
	}
	t.Write(w)
	if more := len(s.Channels) - maxChannelRows; more > 0 {
		fmt.Fprintf(w, "and %s more, which --json lists\n", units.Count(more))
	}
	if s.Unlisted > 0 {
		fmt.Fprintf(w, "%s requests of further channels are only in the totals\n", units.Count(s.Unlisted))
	}
}

// lagCharts draws the lags as a histogram and as a CDF, with the fit over both.
func lagCharts(s traces.Stats) []chart.Chart {
	step := 1.2 * s.LagLength / lagPlotBars
	bars := chart.Series{Name: "measured", NoMarks: true}
	below, fitDensity := bars, chart.Series{Name: "GEV fit", NoMarks: true, Dashed: true}
	fitBelow := fitDensity
	for i := range lagPlotBars {
		from, to := float64(i)*step, float64(i+1)*step
		height := (s.Lags.CDF(to) - s.Lags.CDF(from)) / step
		bars.X, bars.Y = append(bars.X, from, to), append(bars.Y, height, height)
		below.X, below.Y = append(below.X, from), append(below.Y, s.Lags.CDF(from))
		if f := s.Fit; f != nil {
			fitDensity.X, fitDensity.Y = append(fitDensity.X, from+step/2), append(fitDensity.Y, (f.CDF(to)-f.CDF(from))/step)
			fitBelow.X, fitBelow.Y = append(fitBelow.X, from), append(fitBelow.Y, f.CDF(from))
		}
	}
	const axis = "Seconds since the piece's first request"
	histogram := chart.Chart{Title: "Lags", XLabel: axis, YLabel: "Density (per second)", Series: []chart.Series{bars, fitDensity}}
	if f := s.Fit; f != nil {
		histogram.Title = fmt.Sprintf("Lags, and GEV(κ %.3f, μ %.2f s, σ %.2f s)", f.Shape, f.Location, f.Scale)
	}
	return []chart.Chart{histogram, {
		Title: fmt.Sprintf("Lag length %.1f s", s.LagLength), XLabel: axis, YLabel: "Requests with a shorter lag",
		Percent: true, Series: []chart.Series{below, fitBelow},
	}}
}
