// Package study repeats the experiments of the papers behind slwcache, and sets
// what each paper claims beside what is measured here.
package study

import (
	"fmt"
	"slices"
	"time"

	"slwcache/internal/chart"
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

func rowsOf(unit Unit, names ...string) (rows []Row) {
	for _, name := range names {
		rows = append(rows, Row{What: name, Unit: unit})
	}
	return rows
}

// addColumn takes a value for each row.
func (t *Table) addColumn(name string, values ...*float64) {
	t.Columns = append(t.Columns, name)
	for i, value := range values {
		t.Rows[i].Values = append(t.Rows[i].Values, value)
	}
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
