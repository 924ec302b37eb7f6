package cardlab

import (
	"bytes"
	"os/exec"
	"testing"
	"time"

	"slwcache/internal/testenv"
)

// planes returns a picture as yuv420p.
func (p *picture) planes() (raw []byte) {
	for _, plane := range []struct{ at, side int }{{0, side}, {side * side, side / 2}, {side * side * 5 / 4, side / 2}} {
		for y := range rows * plane.side {
			for column := range columns {
				raw = append(raw, p[y/plane.side*columns+column][plane.at+y%plane.side*plane.side:][:plane.side]...)
			}
		}
	}
	return raw
}

func TestFFmpegDecodesExactlyWhatWasDrawn(t *testing.T) {
	const from, to = gop, 3*gop + 3
	b := &broadcast{channel: 11, start: time.Date(2026, 1, 1, 19, 59, 57, 5e8, time.UTC)}
	var stream, complaints bytes.Buffer
	if err := b.mux(&stream, from, func(next int) bool { return next < to }); err != nil {
		t.Fatal(err)
	}
	ffmpeg := exec.CommandContext(t.Context(), testenv.Program(t, "ffmpeg"), "-v", "warning", "-f", "mpegts", "-i", "-", "-f", "rawvideo", "-")
	ffmpeg.Stdin, ffmpeg.Stderr = &stream, &complaints
	got, err := ffmpeg.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("%v: %s", err, &complaints)
	}
	var want []byte
	for frame := from; frame < to; frame++ {
		var p picture
		p.draw(b.channel, frame, b.timeOf(frame))
		want = append(want, p.planes()...)
	}
	if !bytes.Equal(got, want) {
		t.Errorf("%d bytes of pictures differ from the %d that were drawn", len(got), len(want))
	}
}
