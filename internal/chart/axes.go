package chart

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"gonum.org/v1/plot"

	"slwcache/internal/units"
)

// maxTicks is how many labels an axis takes without crowding.
const maxTicks = 8

func (c Chart) scale(p *plot.Plot) {
	if p.X.Min > p.X.Max { // no points at all
		p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = 1, 2, 0, 1
	}
	label := number
	if c.XBytes {
		label = func(v float64) string { return strings.Replace(units.Bytes(int64(v)), ".0 ", " ", 1) }
	}
	if c.LogX {
		p.X.Min, p.X.Max = p.X.Min/1.1, p.X.Max*1.1
		p.X.Scale, p.X.Tick.Marker = plot.LogScale{}, ticker(doublings, c.XBytes, label)
	} else {
		p.X.Min = min(p.X.Min, 0)
		p.X.Tick.Marker = ticker(steps, c.XBytes, label)
	}

	p.Y.Min, p.Y.Max = min(p.Y.Min, 0), p.Y.Max*1.05
	p.Y.Tick.Marker = ticker(steps, false, number)
	if c.Percent {
		p.Y.Max = max(p.Y.Max/1.05, 1)
		p.Y.Tick.Marker = ticker(steps, false, func(v float64) string { return fmt.Sprintf("%.0f%%", 100*v) })
	}
}

func number(v float64) string {
	if v >= 1000 && v == math.Trunc(v) {
		return units.Count(int64(v))
	}
	return strconv.FormatFloat(v, 'g', 6, 64)
}

func ticker(places func(low, high float64, binary bool) []float64, binary bool, label func(float64) string) plot.TickerFunc {
	return func(low, high float64) (ticks []plot.Tick) {
		for _, v := range places(low, high, binary) {
			ticks = append(ticks, plot.Tick{Value: v, Label: label(v)})
		}
		return ticks
	}
}

// roundAbove returns the least round number that is not under v: a power of
// two, or else 1, 2 or 5 times a power of ten.
func roundAbove(v float64, binary bool) float64 {
	if binary {
		return math.Exp2(math.Ceil(math.Log2(v)))
	}
	decade := math.Pow(10, math.Floor(math.Log10(v)))
	for _, m := range []float64{1, 2, 5} {
		if m*decade >= v {
			return m * decade
		}
	}
	return 10 * decade
}

func steps(low, high float64, binary bool) (places []float64) {
	step := roundAbove((high-low)/maxTicks, binary)
	for i := math.Ceil(low / step); i*step <= high*(1+1e-9); i++ {
		places = append(places, i*step)
	}
	return places
}

func doublings(low, high float64, binary bool) (places []float64) {
	gap := max(math.Pow(high/low, 1.0/maxTicks), 1.01)
	for v := roundAbove(low, binary); v <= high; v = roundAbove(v*gap, binary) {
		places = append(places, v)
	}
	if len(places) == 0 {
		return []float64{math.Round(math.Sqrt(low * high))}
	}
	return places
}
