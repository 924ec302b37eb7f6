package chart

import (
	"image/color"
	"slices"
	"strings"

	"gonum.org/v1/plot/vg/draw"
)

// The first seven are Okabe and Ito's, which colour-blind readers can tell apart.
var colours = []uint32{0x0072b2, 0xd55e00, 0x009e73, 0x000000, 0xcc79a7, 0xe69f00, 0x56b4e9, 0x882255, 0x999933, 0x888888, 0x332288, 0x44aa99}

var marks = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.CrossGlyph{}, draw.RingGlyph{}, draw.SquareGlyph{}, draw.TriangleGlyph{}}

// policies have the colour and mark of their place here, in every chart.
var policies = []string{"opt", "slw", "slw-fit", "lru", "slw-paper", "gd", "fifo", "lfu", "p2p", "s3fifo", "ristretto", "belady"}

// style is a place among the colours and the marks.
type style int

func (s style) colour() color.Color {
	rgb := colours[int(s)%len(colours)]
	return color.RGBA{uint8(rgb >> 16), uint8(rgb >> 8), uint8(rgb), 0xff}
}

func (s style) mark() draw.GlyphDrawer { return marks[int(s)%len(marks)] }

// stylesOf gives a policy's style to the first line that is named after it, as
// "lru" or "lru: bytes" is. The other lines take the styles that are left.
func stylesOf(lines []Series) []style {
	const none = -1
	styles := slices.Repeat([]style{none}, len(lines))
	for i, line := range lines {
		name, _, _ := strings.Cut(line.Name, ":")
		if s := style(slices.Index(policies, name)); !slices.Contains(styles, s) {
			styles[i] = s
		}
	}
	var next style
	for i := range styles {
		for ; styles[i] == none; next++ {
			if !slices.Contains(styles, next) {
				styles[i] = next
			}
		}
	}
	return styles
}
