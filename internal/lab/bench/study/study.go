// Package study repeats the experiments of the papers behind slwcache, and sets
// what each paper claims beside what is measured here.
package study

import (
	"fmt"
	"slices"
	"time"
)

// Options are what every study takes.
type Options struct {
	Seed     uint64
	Scale    float64       // of the paper's audience
	Duration time.Duration // of simulated time; 0 leaves it to the study
	Figure   int           // the only figure to make; 0 for all
	Progress func(float64) // if set, is told the part that is done
}

func (o Options) progress(done float64) {
	if o.Progress != nil {
		o.Progress(done)
	}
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

// keepFigure drops the other figures, and their claims, unless number is 0.
func (r *Report) keepFigure(number int) {
	if number == 0 {
		return
	}
	r.Figures = slices.DeleteFunc(r.Figures, func(f Figure) bool { return f.Number != number })
	r.Claims = slices.DeleteFunc(r.Claims, func(c Claim) bool { return c.Figure != number })
}

func (r *Report) notef(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}
