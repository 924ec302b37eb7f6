package study

import (
	"fmt"

	"slwcache/internal/chart"
)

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
