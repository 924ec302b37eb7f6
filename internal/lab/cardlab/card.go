// Package cardlab broadcasts test cards that any player can decode, as an IPTV provider would,
// and has viewers that check each picture.
package cardlab

import (
	"fmt"
	"time"
)

// The measures of a card, in macroblocks and in pixels.
const (
	columns, rows = 16, 9
	side          = 16
	width, height = columns * side, rows * side

	frameTime = 40 * time.Millisecond
	gop       = 25 // pictures from one key frame to the next
)

// macroblock has its samples in the order of I_PCM: luma, and then Cb and Cr at half the size.
type macroblock [side * side * 3 / 2]byte

type picture [rows * columns]macroblock

type colour struct{ y, cb, cr byte }

var (
	black, white = colour{16, 128, 128}, colour{235, 128, 128}
	bars         = [...]colour{{180, 128, 128}, {162, 44, 142}, {131, 156, 44}, {112, 72, 58}, {84, 184, 198}, {65, 100, 212}, {35, 212, 114}, {60, 128, 128}}
)

// glyphs are 3 dots wide and 5 high, an octal digit for each row.
var glyphs = map[rune]uint16{
	'0': 0o75557, '1': 0o26227, '2': 0o71747, '3': 0o71717, '4': 0o55711, '5': 0o74717, '6': 0o74757, '7': 0o71111, '8': 0o75757, '9': 0o75717,
	':': 0o02020, 'C': 0o74447, 'H': 0o55755,
}

// draw paints colour bars with a channel's number, a clock, and a dot that goes to and fro.
func (p *picture) draw(channel, frame int, at time.Time) {
	const bar, dot, travel = width / len(bars), 12, width - 12
	for i := range bars {
		p.fill(i*bar, 0, bar, height, bars[(i+channel)%len(bars)])
	}
	p.fill(0, 2*side, width, 6*side, black)
	p.write(fmt.Sprintf("CH %d", channel+1), 38, 4)
	p.write(at.Format(time.TimeOnly), 68, 6)
	x := 4 * frame % (2 * travel)
	p.fill(min(x, 2*travel-x), 7*side+2, dot, dot, white)
}

// write centres a text, in dots of an even size.
func (p *picture) write(text string, top, dot int) {
	left := (width - (4*len(text)-1)*dot) / 2 &^ 1
	for i, r := range text {
		for bit := range 15 {
			if glyphs[r]>>(14-bit)&1 != 0 {
				p.fill(left+(4*i+bit%3)*dot, top+bit/3*dot, dot, dot, white)
			}
		}
	}
}

// fill takes even measures, since four pixels share their colour.
func (p *picture) fill(left, top, w, h int, c colour) {
	for y := top; y < top+h; y += 2 {
		for x := left; x < left+w; x += 2 {
			m, luma, chroma := &p[y/side*columns+x/side], y%side*side+x%side, side*side+y%side/2*side/2+x%side/2
			m[luma], m[luma+1], m[luma+side], m[luma+side+1] = c.y, c.y, c.y, c.y
			m[chroma], m[chroma+side*side/4] = c.cb, c.cr
		}
	}
}
