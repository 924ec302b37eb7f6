package study

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"slices"
	"testing"
	"time"
)

var tiny = Options{Seed: 1, Scale: 0.001, Duration: 20 * time.Second}

func TestSLWMeasuresEveryFigure(t *testing.T) {
	t.Parallel()
	o, done := tiny, 0.0
	o.Progress = func(fraction float64) { done = fraction }
	r, err := SLW(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := json.Marshal(r); err != nil || math.Abs(done-1) > 0.05 || len(r.Figures) != len(SLWFigures()) {
		t.Fatalf("%d figures, progress %v: %v", len(r.Figures), done, err)
	}
	for i, f := range r.Figures {
		if f.Number != SLWFigures()[i] || !slices.ContainsFunc(r.Claims, func(c Claim) bool { return c.Figure == f.Number }) {
			t.Errorf("figure %d is out of place, or has no claim", f.Number)
		}
		for _, s := range f.Series {
			if len(s.X) != len(s.Y) || slices.Min(s.Y) < 0 || slices.Max(s.Y) > 1 {
				t.Errorf("figure %d: %+v", f.Number, s)
			}
		}
	}
	policies := r.Figures[0].Series
	for _, s := range policies[1:] {
		if meanLead(policies[0].Y, s.Y) < 0 {
			t.Errorf("%+v beats %+v", s, policies[0])
		}
	}
	// A handful of viewers cannot reach the paper's figures, and the table says so.
	c := r.Claims[slices.IndexFunc(r.Claims, func(c Claim) bool { return c.Paper == "about 80%" })]
	if c.Measured != policies[1].Y[slices.Index(policies[1].X, 2000)] || *c.Holds {
		t.Errorf("%+v, from %+v", c, policies[1])
	}
}

func TestSLWFollowsTheSeed(t *testing.T) {
	figure := func(seed uint64) []Figure {
		o := tiny
		o.Seed, o.Figure = seed, 13
		r, err := SLW(t.Context(), o)
		if err != nil {
			t.Fatal(err)
		}
		return r.Figures
	}
	if first := figure(1); !reflect.DeepEqual(first, figure(1)) || reflect.DeepEqual(first, figure(2)) {
		t.Error("the figure does not depend on the seed alone")
	}
}

func TestFullScaleIsThePapersAndCanBeStopped(t *testing.T) {
	if requests := requestsIn(slwWorkload(Options{Scale: 1})); math.Abs(requests/1.56e9-1) > 0.01 {
		t.Errorf("%v requests", requests)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if _, err := SLW(ctx, Options{Scale: 1, Progress: func(float64) { cancel() }}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestVerdicts(t *testing.T) {
	var r Report
	for _, test := range []*Test{atLeast(0.4), atLeast(0.6), atMost(0.6), atMost(0.4), nil} {
		r.claim(1, "", "", 0.5, Ratio, test)
	}
	if c := r.Claims; !*c[0].Holds || *c[1].Holds || !*c[2].Holds || *c[3].Holds || c[4].Holds != nil {
		t.Errorf("got %+v", c)
	}
}
