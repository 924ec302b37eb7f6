package sizing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"slwcache/internal/units"
	"slwcache/slw"
	"slwcache/traces"
)

const (
	// The model suits a stream with so many viewers, on the air for such a part
	// of the trace. With fewer, too much depends on where each one is.
	modelAudience = 20
	modelOnAir    = 0.8
	// modelTotal is the least audience over all streams, whose errors even out.
	modelTotal = 100
	// maxUnsuited is the part of a trace's requests that may be of other channels.
	maxUnsuited = 0.25
)

// FromTrace plans for the rates, audiences and lags of a trace. Where the model
// does not suit them, it replays the trace through the policy instead.
func FromTrace(ctx context.Context, r traces.Reader) (*Planner, error) {
	start := &recorder{Reader: r}
	summary, err := traces.Summarize(start)
	if err != nil {
		return nil, err
	}
	if summary.Requests == 0 {
		return nil, errors.New("the trace has no requests")
	}
	var p *Planner
	if summary.Audience >= modelTotal && unsuited(summary) <= maxUnsuited {
		p, err = modelOf(summary, 0)
	} else {
		p, err = replayOf(ctx, start, summary.Requests)
	}
	if err != nil {
		return nil, err
	}
	p.PieceSize = pieceSize(summary)
	return p, nil
}

// FromTraceAt plans by the model for a trace's audiences and lags, as if each
// of its streams had another rate.
func FromTraceAt(r traces.Reader, rate float64) (*Planner, error) {
	if !(rate > 0) {
		return nil, fmt.Errorf("the rate is %g: it must be over 0", rate)
	}
	summary, err := traces.Summarize(r)
	if err != nil {
		return nil, err
	}
	if !summary.Stream {
		return nil, fmt.Errorf("the trace has no lags to plan with: %s", summary.NoFit)
	}
	p, err := modelOf(summary, rate)
	if err != nil {
		return nil, err
	}
	p.PieceSize = pieceSize(summary)
	return p, nil
}

func pieceSize(s traces.Summary) int64 {
	return int64(min(max(math.Round(s.PieceSize), 1), MaxPieceSize))
}

func unsuited(s traces.Summary) float64 {
	requests := s.Requests
	for _, c := range s.Channels {
		if c.Stream && c.Audience >= modelAudience && c.Seconds >= modelOnAir*s.Seconds {
			requests -= c.Requests
		}
	}
	return units.Ratio(requests, s.Requests)
}

// modelOf gives every stream the rate, unless that is 0.
func modelOf(s traces.Summary, rate float64) (*Planner, error) {
	var streams []slw.Stream
	var names []string
	others := s.Requests
	for _, c := range s.Channels {
		if c.Stream {
			// A channel that is on the air for a while counts for that while.
			own := c.PieceRate * c.Seconds / s.Seconds
			streams = append(streams, slw.Stream{Rate: cmp.Or(rate, own), Viewers: max(c.Audience, 1), Lag: c.Lags, Measured: true})
			names = append(names, c.Name)
			others -= c.Requests
		}
	}
	if others > 0 {
		streams = append(streams, slw.Stream{Rate: float64(others) / s.Seconds, Viewers: 1, Lag: traces.Empirical{}})
		names = append(names, "(not streams)")
	}
	p, err := New(streams)
	if err != nil {
		return nil, err
	}
	p.names = names
	if others > 0 {
		p.Notes = append(p.Notes, units.Percent(units.Ratio(others, s.Requests))+" of the requests are not for streams, and count as misses.")
	}
	return p, nil
}
