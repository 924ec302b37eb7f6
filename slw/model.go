package slw

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"
)

// LagDistribution is how far a channel's viewers trail the live edge.
type LagDistribution interface {
	// Quantile is the lag, in seconds, that the part p of them stay within.
	Quantile(p float64) float64
}

// Stream is one channel as the model sees it.
type Stream struct {
	Rate float64 // new pieces a second
	// Viewers is how often each piece is asked for. With 0 the audience is
	// endless, as in the paper: a piece's first fetch then costs nothing.
	Viewers float64
	Lag     LagDistribution
	// Measured says that Lag is this very audience's, counted from each piece's
	// first request and without it. Otherwise an audience is drawn from Lag.
	Measured bool
}

// Limits of the model.
const (
	// maxStreams is the longest line-up.
	maxStreams = 1 << 14
	maxAmount  = 1e9 // of a rate, an audience or a lag
)

// Model predicts the hit ratio of the policy "slw". A window t seconds wide
// hits F(x+t) − F(x), where F is the lag distribution and x the best place.
type Model struct {
	streams []modelled
	order   []int // of the streams, the first to reach its Ω first
}

type modelled struct {
	Stream
	curves  []curve // one for each audience that was drawn
	weight  float64 // its part of all requests
	omega   float64 // in pieces
	ceiling float64
}

// Prediction is what a cache of some size achieves.
type Prediction struct {
	Size     int64 // in pieces
	HitRatio float64
	Shares   []Share // one for each stream
}

// Share is one stream's part of a Prediction.
type Share struct {
	Pieces   float64
	Seconds  float64 // the width of its window
	HitRatio float64
}

// NewModel models a line-up of 1 to 16,384 streams. Either every stream has an
// audience or none has; endless audiences count as equal.
func NewModel(streams []Stream) (*Model, error) {
	if len(streams) < 1 || len(streams) > maxStreams {
		return nil, fmt.Errorf("%d channels: the model takes 1 to %d", len(streams), maxStreams)
	}
	m, requests := &Model{}, 0.0
	for i, s := range streams {
		if err := s.check(streams[0].Viewers == 0); err != nil {
			return nil, fmt.Errorf("channel %d: %w", i+1, err)
		}
		c := modelled{Stream: s, curves: s.curves(i, len(streams)), weight: s.Rate * max(s.Viewers, 1), ceiling: 1}
		if s.Viewers > 0 {
			c.ceiling -= 1 / s.Viewers
		}
		for _, one := range c.curves {
			c.omega += s.Rate * one.width(coverage*c.ceiling) / float64(len(c.curves))
		}
		requests += c.weight
		m.streams, m.order = append(m.streams, c), append(m.order, i)
	}
	for i := range m.streams {
		m.streams[i].weight /= requests
	}
	slices.SortStableFunc(m.order, func(i, j int) int {
		a, b := &m.streams[i], &m.streams[j]
		return cmp.Compare(a.omega/a.weight, b.omega/b.weight)
	})
	return m, nil
}

func (s Stream) check(endless bool) error {
	switch {
	case !(s.Rate >= 1/maxAmount && s.Rate <= maxAmount):
		return fmt.Errorf("the rate is %g: it must be from %g to %g pieces a second", s.Rate, 1/maxAmount, maxAmount)
	case s.Viewers != 0 && !(s.Viewers >= 1 && s.Viewers <= maxAmount):
		return fmt.Errorf("the audience is %g: it must be from 1 to %g", s.Viewers, maxAmount)
	case endless != (s.Viewers == 0):
		return errors.New("give an audience for every channel, or for none")
	case s.Lag == nil:
		return errors.New("no lag distribution")
	}
	if spread := s.Lag.Quantile(0.99) - s.Lag.Quantile(0.01); !(spread >= 0 && spread <= maxAmount) {
		return fmt.Errorf("the lags spread over %g s: the limit is %g", spread, maxAmount)
	}
	return nil
}

// Ceiling is the hit ratio that no cache passes, since each piece must be
// fetched once: 1 − 1/n for n viewers.
func (m *Model) Ceiling() (ratio float64) {
	for _, s := range m.streams {
		ratio += s.weight * s.ceiling
	}
	return min(ratio, 1)
}

// Predict returns what a cache of so many pieces achieves.
func (m *Model) Predict(size int64) Prediction {
	p := Prediction{Size: size, Shares: make([]Share, len(m.streams))}
	for i, share := range m.shares(float64(max(size, 0))) {
		s := &m.streams[i]
		out := Share{Pieces: share, Seconds: share / s.Rate}
		for _, c := range s.curves {
			out.HitRatio += c.hits(out.Seconds) / float64(len(s.curves))
		}
		p.Shares[i] = out
		p.HitRatio += s.weight * out.HitRatio
	}
	p.HitRatio = min(p.HitRatio, m.Ceiling())
	return p
}

// shares divides the capacity as the policy does: by requests, and to no stream
// more than its Ω. What is then left widens every window alike.
func (m *Model) shares(capacity float64) []float64 {
	shares := make([]float64, len(m.streams))
	left, demand := capacity, 1.0
	for _, i := range m.order {
		s := &m.streams[i]
		shares[i] = min(s.omega, left*s.weight/max(demand, s.weight))
		left -= shares[i]
		demand -= s.weight
	}
	// A stream with one viewer has no use for memory.
	rates := 0.0
	for _, s := range m.streams {
		if s.ceiling > 0 {
			rates += s.Rate
		}
	}
	for i, s := range m.streams {
		if s.ceiling > 0 {
			shares[i] += max(left, 0) * s.Rate / rates
		}
	}
	return shares
}

// Reach returns the smallest cache with at least the target hit ratio.
func (m *Model) Reach(target float64) (Prediction, error) {
	const rounding = 1e-12
	if !(target > 0 && target <= 1) {
		return Prediction{}, fmt.Errorf("the target is %g: it must be over 0, and at most 1", target)
	}
	if ceiling := m.Ceiling(); target > ceiling-rounding {
		why := "each piece must be fetched once, so n viewers never pass 1 - 1/n"
		if m.streams[0].Viewers == 0 {
			why = "some viewer always lags behind the window"
		}
		return Prediction{}, fmt.Errorf("a hit ratio of %s is out of reach: aim below the ceiling of %s (%s)", percent(target), percent(ceiling), why)
	}
	if best := m.Predict(MaxPieces).HitRatio; best < target {
		return Prediction{}, fmt.Errorf("a hit ratio of %s is out of reach: the largest cache, of %d pieces, has a ceiling of %s", percent(target), MaxPieces, percent(best))
	}
	size := sort.Search(MaxPieces, func(size int) bool { return m.Predict(int64(size)).HitRatio >= target })
	return m.Predict(int64(size)), nil
}

func percent(ratio float64) string { return fmt.Sprintf("%g%%", math.Round(ratio*1e6)/1e4) }
