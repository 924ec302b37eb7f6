// Package chart draws line charts, in one style, as SVG or PNG.
package chart

import (
	"bytes"
	"errors"
	"fmt"
	"image/color"
	"io"
	"os"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Series is one line.
type Series struct {
	Name            string
	X, Y            []float64
	Dashed, NoMarks bool
}

// Chart is a few lines over the same axes.
type Chart struct {
	Title, XLabel, YLabel string
	Series                []Series
	LogX                  bool
	Percent               bool // Y runs from 0 to 1, and is shown in per cent
	XBytes                bool // X is a size
}

const (
	width       = 7.5 * vg.Inch
	height      = 4.2 * vg.Inch
	legendWidth = 1.7 * vg.Inch
	margin      = 0.15 * vg.Inch
	dotsPerInch = 110
)

// CheckName reports what would stop Save from writing to path. Call it before long work.
func CheckName(path string) error {
	if kind := strings.ToLower(filepath.Ext(path)); kind != ".svg" && kind != ".png" {
		return fmt.Errorf("%s: a plot's name must end in .svg or .png", path)
	}
	if info, err := os.Stat(filepath.Dir(path)); err != nil || !info.IsDir() {
		return fmt.Errorf("%s: there is no folder %s", path, filepath.Dir(path))
	}
	return nil
}

// Save writes charts to a file, two abreast.
func Save(path string, charts ...Chart) error {
	if err := CheckName(path); err != nil {
		return err
	}
	if len(charts) == 0 {
		return errors.New("there is nothing to plot")
	}
	tiles := draw.Tiles{Cols: min(len(charts), 2), Rows: (len(charts) + 1) / 2}
	w, h := width*vg.Length(tiles.Cols), height*vg.Length(tiles.Rows)
	var canvas interface {
		vg.CanvasSizer
		io.WriterTo
	} = vgsvg.New(w, h)
	if strings.EqualFold(filepath.Ext(path), ".png") {
		canvas = vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(w, h), vgimg.UseDPI(dotsPerInch))}
	}
	sheet := draw.New(canvas)
	sheet.SetColor(color.White)
	sheet.Fill(sheet.Path())
	for i, c := range charts {
		if err := c.draw(tiles.At(sheet, i%2, i/2)); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	var file bytes.Buffer
	if _, err := canvas.WriteTo(&file); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return os.WriteFile(path, file.Bytes(), 0o644)
}

func (c Chart) draw(area draw.Canvas) error {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = c.Title, c.XLabel, c.YLabel
	p.Title.Padding = margin / 2
	legend := plot.NewLegend()
	legend.Top, legend.Left, legend.YOffs, legend.Padding = true, true, -2*margin, 3
	for label, points := range map[*text.Style]vg.Length{
		&p.Title.TextStyle: 12, &p.X.Label.TextStyle: 11, &p.Y.Label.TextStyle: 11,
		&p.X.Tick.Label: 10, &p.Y.Tick.Label: 10, &legend.TextStyle: 10,
	} {
		label.Font = font.Font{Typeface: "Liberation", Variant: "Sans", Size: points}
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{0xe0}, color.Gray{0xe0}
	p.Add(grid)

	styles := stylesOf(c.Series)
	for i, s := range c.Series {
		if err := s.addTo(p, &legend, styles[i], c.LogX); err != nil {
			return fmt.Errorf("line %q: %w", s.Name, err)
		}
	}
	c.scale(p)
	area = draw.Crop(area, margin, -margin, margin, -margin)
	p.Draw(draw.Crop(area, 0, -legendWidth, 0, 0))
	legend.Draw(draw.Crop(area, area.Size().X-legendWidth+margin, 0, 0, 0))
	return nil
}

func (s Series) addTo(p *plot.Plot, legend *plot.Legend, look style, logX bool) error {
	if len(s.X) != len(s.Y) {
		return fmt.Errorf("%d places for %d values", len(s.X), len(s.Y))
	}
	var xys plotter.XYs
	for i, x := range s.X {
		if x > 0 || !logX {
			xys = append(xys, plotter.XY{X: x, Y: s.Y[i]})
		}
	}
	line, points, err := plotter.NewLinePoints(xys)
	if err != nil || len(xys) == 0 {
		return err
	}
	line.Color, line.Width = look.colour(), 1.5
	points.Color, points.Shape = line.Color, look.mark()
	if s.Dashed {
		line.Dashes = []vg.Length{5, 3}
	}
	p.Add(line)
	thumbs := []plot.Thumbnailer{line}
	if !s.NoMarks {
		p.Add(points)
		thumbs = append(thumbs, points)
	}
	if s.Name != "" {
		legend.Add(s.Name, thumbs...)
	}
	return nil
}
