package operate

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/config"
	"slwcache/internal/units"
)

const lagCells = 24

// writeChannels writes a row for each channel.
func writeChannels(w io.Writer, channels []admin.Channel) {
	if len(channels) == 0 {
		fmt.Fprintln(w, "No channel is being watched.")
		return
	}
	t := cli.NewTable("llrrrrrr")
	t.Row("CHANNEL", "KIND", "VIEWERS", "REQUESTS", "HIT RATIO", "SERVED", "WINDOW", "PIECES")
	for _, c := range channels {
		t.Row(nameOf(c), kindOf(c), units.Count(c.Viewers), units.Count(c.Requests), units.Percent(c.HitRatio),
			units.Bytes(c.BytesServed), units.Bytes(c.Window.Bytes), units.Count(c.Window.Pieces))
	}
	t.Write(w)
}

func nameOf(c admin.Channel) string {
	if config.IsSwarmStart(c.ID) {
		return cmp.Or(c.Name, cli.ShortID(c.ID))
	}
	return cmp.Or(c.Name, cli.ShortURL(c.ID))
}

func kindOf(c admin.Channel) string {
	switch {
	case c.Live:
		return c.Protocol + " live"
	case c.Class != "":
		return c.Protocol + " on demand, class " + c.Class
	}
	return c.Protocol + " on demand"
}

// writeSources writes a row for the upstream of each IPTV channel.
func writeSources(w io.Writer, channels []admin.Channel) {
	t := cli.NewTable("lllrrrl")
	t.Row("SOURCE OF", "KIND", "STATE", "LOST", "CONTINUITY ERRORS", "RECONNECTIONS", "LAST CAUSE")
	for _, c := range channels {
		if s := c.Source; s != nil {
			t.Row(nameOf(c), s.Kind, s.State, units.Count(s.Lost), units.Count(s.ContinuityErrors), units.Count(s.Reconnections), units.Printable(s.Cause))
		}
	}
	if t.Len() > 1 {
		fmt.Fprintln(w)
		t.Write(w)
	}
}

// writeWindows writes a row for each stretch that viewers can play from memory, and for how far back each HLS rendition reaches.
func writeWindows(w io.Writer, channels []admin.Channel) {
	t := cli.NewTable("lllrrl")
	t.Row("TIME SHIFT", "FROM (UTC)", "TO (UTC)", "LENGTH", "SIZE", "STATE")
	for _, c := range channels {
		for _, window := range c.Windows {
			t.Row(nameOf(c), window.From.UTC().Format(time.DateTime), window.To.UTC().Format(time.TimeOnly),
				window.To.Sub(window.From).Round(time.Second).String(), units.Bytes(window.Bytes), window.State)
		}
	}
	reach := cli.NewTable("lr")
	reach.Row("HLS TIME SHIFT", "UP TO")
	for _, c := range channels {
		if c.ShiftSeconds > 0 {
			reach.Row(nameOf(c), (time.Duration(c.ShiftSeconds) * time.Second).String())
		}
	}
	for _, t := range []*cli.Table{t, reach} {
		if t.Len() > 1 {
			fmt.Fprintln(w)
			t.Write(w)
		}
	}
}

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
		t.Row(nameOf(c), head, tail, seconds(span), drawLags(c.Window, span))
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
