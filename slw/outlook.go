package slw

import (
	"slices"
	"sort"
)

// outlookPieces is how many of the model's pieces the present capacity counts
// as, so that the unit of a Window's sizes does not matter.
const outlookPieces = 1 << 16

// Outlook estimates, from the lags that a running policy has measured, the hit
// ratio by size of its sliding channels at other capacities.
type Outlook struct {
	// Demand is the size that those channels are asked for in a second.
	Demand float64
	model  *Model
}

// NewOutlook takes a policy's windows and its capacity. It fails if no channel
// has both a window and a second viewer.
func NewOutlook(windows []Window, capacity int64) (o Outlook, ok bool) {
	windows = slices.DeleteFunc(slices.Clone(windows), func(w Window) bool { return !w.Sliding || w.Rate <= 0 })
	var shares, omegas float64
	for _, w := range windows {
		shares, omegas = shares+float64(w.Share), omegas+float64(w.Omega)
		o.Demand += w.Rate * w.Audience
		ok = ok || len(w.Lags) > 0
	}
	if !ok {
		return Outlook{}, false
	}
	// Windows that are short of memory have all that files leave them.
	available := float64(capacity)
	if shares > 0 && shares < omegas-float64(len(windows)) {
		available = min(shares, available)
	}
	streams := make([]Stream, len(windows))
	for i, w := range windows {
		streams[i] = Stream{Rate: max(w.Rate*outlookPieces/available, 1/maxAmount), Viewers: max(w.Audience, 1), Lag: histogramOf(w.Lags), Measured: true}
	}
	var err error
	if o.model, err = NewModel(streams); err != nil {
		return Outlook{}, false
	}
	return o, true
}

// HitRatio is the estimate for so many times the present capacity. It never
// passes 1 − 1/n for n viewers.
func (o Outlook) HitRatio(times float64) float64 {
	return o.model.Predict(int64(times * outlookPieces)).HitRatio
}

// histogram is a LagDistribution that is even within each bar.
type histogram struct {
	bars []Lag
	upTo []float64 // the fractions, added up to the end of each bar
}

func histogramOf(bars []Lag) histogram {
	h, sum := histogram{bars: bars}, 0.0
	for _, bar := range bars {
		sum += bar.Fraction
		h.upTo = append(h.upTo, sum)
	}
	return h
}

func (h histogram) Quantile(p float64) float64 {
	if len(h.bars) == 0 {
		return 0
	}
	last := len(h.bars) - 1
	p *= h.upTo[last]
	i := min(sort.SearchFloat64s(h.upTo, p), last)
	bar := h.bars[i]
	return bar.To.Seconds() - (bar.To-bar.From).Seconds()*(h.upTo[i]-p)/bar.Fraction
}
