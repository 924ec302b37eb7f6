package rtsp

import (
	"math"
	"testing"
	"time"
)

var ranges = map[string]playRange{
	"npt=now-":                          {live: true},
	"npt=end-":                          {live: true},
	"npt=-20":                           {hasEnd: true, end: 20 * time.Second},
	"npt=1:02:03.5-":                    {hasStart: true, start: 3723500 * time.Millisecond},
	"NPT = 1 - 2;time=19970123T143720Z": {hasStart: true, hasEnd: true, start: time.Second, end: 2 * time.Second},
	"clock=20010909T014640.25Z-":        {clock: true, hasStart: true, start: 1e9*time.Second + 250*time.Millisecond},
}

func TestRanges(t *testing.T) {
	for text, want := range ranges {
		if got, err := parseRange(text); err != nil || got != want {
			t.Errorf("%s: %#v, %v", text, got, err)
		}
	}
}

func FuzzRange(f *testing.F) {
	for text := range ranges {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		r, err := parseRange(text)
		if err != nil || !r.hasStart || !r.clock && max(r.start, r.end) > 1e8*time.Second {
			return
		}
		again, err := parseRange(r.String())
		if err != nil || r.start < 0 || (again.start-r.start).Abs() > time.Millisecond || (again.end-r.end).Abs() > time.Millisecond {
			t.Fatalf("%q is written as %q: %v", text, r, err)
		}
	})
}

func FuzzScale(f *testing.F) {
	for _, text := range []string{"1", "-3.5", "Inf", "1e-300"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if scale, err := parseScale(text); err == nil && !(math.Abs(scale) >= minScale && math.Abs(scale) <= maxScale) {
			t.Fatalf("%q gives %v", text, scale)
		}
	})
}
