package operate

import (
	"fmt"
	"io"
	"math"
	"slices"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
)

const lagCells = 24

// writeLags draws each live channel's window on its viewers' lags.
func writeLags(w io.Writer, channels []admin.Channel) {
	t := cli.NewTable("lrrrl")
	t.Row("LAGS", "HEAD", "TAIL", "SPAN", "REQUESTS BY AGE, FROM 0 TO SPAN; [THE WINDOW]")
	seconds := func(s float64) string { return fmt.Sprintf("%.1f s", s) }
	for _, c := range channels {
		lags := c.Window.Lags
		if len(lags) == 0 {
			continue
		}
		head, tail, span := "-", "-", max(lags[len(lags)-1].ToSeconds, c.Window.TailSeconds)
		if c.Window.Sliding {
			head, tail = seconds(c.Window.HeadSeconds), seconds(c.Window.TailSeconds)
		}
		name, _ := describeChannel(c)
		t.Row(name, head, tail, seconds(span), drawLags(c.Window, span))
	}
	if t.Len() > 1 {
		fmt.Fprintln(w)
		t.Write(w)
	}
}

func drawLags(window admin.Window, span float64) string {
	if span <= 0 {
		return ""
	}
	width, heights := span/lagCells, make([]float64, lagCells)
	for i := range heights {
		for _, bar := range window.Lags {
			// Rounding makes a sliver of a bar that ends where the cell begins.
			if overlap := min(bar.ToSeconds, float64(i+1)*width) - max(bar.FromSeconds, float64(i)*width); overlap > width/1e6 && bar.Fraction > 0 {
				heights[i] += bar.Fraction * overlap / (bar.ToSeconds - bar.FromSeconds)
			}
		}
	}
	levels, top := []rune("▁▂▃▄▅▆▇█"), slices.Max(heights)
	cells := slices.Repeat([]rune{'.'}, lagCells)
	for i, height := range heights {
		if height > 0 && !math.IsInf(top, 0) {
			cells[i] = levels[int(math.Round(height/top*float64(len(levels)-1)))]
		}
	}
	if window.Sliding {
		cellOf := func(age float64) int { return min(max(int(math.Round(age/width)), 0), lagCells) }
		tail := cellOf(window.TailSeconds)
		cells = slices.Insert(slices.Insert(cells, tail, ']'), min(cellOf(window.HeadSeconds), tail), '[')
	}
	return string(cells)
}
