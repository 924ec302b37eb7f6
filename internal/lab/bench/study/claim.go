package study

import (
	"fmt"
	"math"

	"slwcache/internal/units"
)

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
