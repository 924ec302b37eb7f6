// Package study repeats the experiments of the papers behind slwcache, and sets
// what each paper claims beside what is measured here.
package study

import (
	"fmt"
	"math"
	"slices"
	"time"

	"slwcache/internal/chart"
	"slwcache/internal/units"
)

// Options are what every study takes.
type Options struct {
	Seed     uint64
	Scale    float64       // of the paper's audience
	Duration time.Duration // of simulated time; 0 leaves it to the study
	Figure   int           // the only figure to make; 0 for all
	Progress func(float64) // if set, is told the part that is done
}

func (o Options) checkFigure(figures []int) error {
	if o.Figure != 0 && !slices.Contains(figures, o.Figure) {
		return fmt.Errorf("figure: %d is not one of %v", o.Figure, figures)
	}
	return nil
}

// Report is the outcome of a study.
type Report struct {
	Study    string   `json:"study"`
	Paper    string   `json:"paper"`
	Seed     uint64   `json:"seed"`
	Scale    float64  `json:"scale"`
	Seconds  float64  `json:"seconds"`
	Requests int64    `json:"requests"` // in the main workload, warm-up included
	Tables   []Table  `json:"tables,omitempty"`
	Claims   []Claim  `json:"claims"`
	Figures  []Figure `json:"figures"`
	Notes    []string `json:"notes"` // how it was measured
}

// Table is a paper's table with our measurements beside it.
type Table struct {
	Number  int      `json:"number"`
	Title   string   `json:"title"`
	Columns []string `json:"columns"`
	Rows    []Row    `json:"rows"`
}

// Row is one quantity in a table.
type Row struct {
	What   string     `json:"what"`
	Unit   Unit       `json:"unit"`
	Values []*float64 `json:"values"` // by column; nil where the paper gives none
}

// Claim is one statement of a paper, and our measurement of it.
type Claim struct {
	Figure   int     `json:"figure"`
	What     string  `json:"what"`
	Paper    string  `json:"paper"` // what the paper says of it
	Measured float64 `json:"measured"`
	Unit     Unit    `json:"unit"`
	Test     *Test   `json:"test"`  // how we read the paper's words; nil if it has none
	Holds    *bool   `json:"holds"` // nil without a test
}

// Unit says how a measurement is written.
type Unit string

// The units of claims.
const (
	Ratio  Unit = "ratio"
	Points Unit = "difference" // of two ratios
	Number Unit = "number"
)

// Format writes a value for people.
func (u Unit) Format(value float64) string {
	switch u {
	case Points:
		return fmt.Sprintf("%.1f points", 100*value)
	case Number:
		return fmt.Sprintf("%.1f", value)
	}
	return units.Percent(value)
}

// Test is a bound on a measurement.
type Test struct {
	Relation string  `json:"relation"` // ">=" or "<="
	Bound    float64 `json:"bound"`
}

func atLeast(bound float64) *Test { return &Test{">=", bound} }
func atMost(bound float64) *Test  { return &Test{"<=", bound} }

func (t *Test) passes(value float64) bool {
	if t.Relation == ">=" {
		return value >= t.Bound
	}
	return value <= t.Bound
}

// claim adds a claim with its verdict.
func (r *Report) claim(figure int, what, paper string, measured float64, unit Unit, test *Test) {
	c := Claim{Figure: figure, What: what, Paper: paper, Measured: measured, Unit: unit, Test: test}
	if test != nil {
		holds := test.passes(measured)
		c.Holds = &holds
	}
	r.Claims = append(r.Claims, c)
}

// keepFigure drops the other figures, and their claims.
func (r *Report) keepFigure(number int) {
	r.Figures = slices.DeleteFunc(r.Figures, func(f Figure) bool { return f.Number != number })
	r.Claims = slices.DeleteFunc(r.Claims, func(c Claim) bool { return c.Figure != number })
}

func (r *Report) notef(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

// Figure is our version of a paper's figure.
type Figure struct {
	Number int      `json:"number"`
	Title  string   `json:"title"`
	XLabel string   `json:"x_label"`
	YLabel string   `json:"y_label"`
	Counts bool     `json:"counts,omitempty"` // Y values are counts at every step of X, not ratios
	Series []Series `json:"series"`
}

// Series is one line of a figure.
type Series struct {
	Name   string    `json:"name"`
	X      []float64 `json:"x"`
	Y      []float64 `json:"y"`
	Theory bool      `json:"theory"` // computed from a model, not simulated
}

// Chart is the figure, ready to draw.
func (f Figure) Chart() chart.Chart {
	c := chart.Chart{Title: fmt.Sprintf("Fig. %d: %s", f.Number, f.Title), XLabel: f.XLabel, YLabel: f.YLabel, Percent: !f.Counts}
	for _, s := range f.Series {
		c.Series = append(c.Series, chart.Series{Name: s.Name, X: s.X, Y: s.Y, Dashed: s.Theory, NoMarks: s.Theory || f.Counts})
	}
	return c
}

// meanLead is by how much a is above b, on average.
func meanLead(a, b []float64) (lead float64) {
	for i := range a {
		lead += (a[i] - b[i]) / float64(len(a))
	}
	return lead
}

// widestGap is the most that any two curves differ at one point.
func widestGap(curves ...[]float64) (gap float64) {
	for i, a := range curves {
		for _, b := range curves[:i] {
			for x := range a {
				gap = max(gap, math.Abs(a[x]-b[x]))
			}
		}
	}
	return gap
}
