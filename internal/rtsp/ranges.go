package rtsp

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"slwcache/internal/timeline"
)

// playRange is a Range header (RFC 2326, sections 3.6 and 3.7). gortsplib's
// parser knows neither "now" nor an open start.
type playRange struct {
	clock            bool // the times are since 1970; else since the session's npt 0
	live             bool
	hasStart, hasEnd bool
	start, end       time.Duration
}

var errBadRange = errors.New("not an npt or clock range")

func parseRange(text string) (r playRange, err error) {
	text, _, _ = strings.Cut(text, ";")
	unit, times, _ := strings.Cut(text, "=")
	from, to, dash := strings.Cut(times, "-")
	from, to = strings.TrimSpace(from), strings.TrimSpace(to)
	read := parseNPT
	switch strings.ToLower(strings.TrimSpace(unit)) {
	case "clock":
		r.clock, read = true, parseClock
	case "npt":
	default:
		return r, errBadRange
	}
	// Set-top boxes say "end" for the live edge.
	r.live = from == "now" || from == "end"
	r.hasStart, r.hasEnd = from != "" && !r.live, to != "" && to != "now" && to != "end"
	if !dash && !r.live {
		return r, errBadRange
	}
	if r.hasStart {
		r.start, err = read(from)
	}
	if r.hasEnd && err == nil {
		r.end, err = read(to)
	}
	return r, err
}

func parseNPT(text string) (time.Duration, error) {
	const maxSeconds = 1e9
	parts, total := strings.Split(text, ":"), 0.0
	for _, part := range parts {
		n, err := strconv.ParseFloat(part, 64)
		total = total*60 + n
		if err != nil || !(n >= 0 && total < maxSeconds) || len(parts) > 3 {
			return 0, errBadRange
		}
	}
	return time.Duration(math.Round(total * float64(time.Second))), nil
}

const clockLayout = "20060102T150405.000Z"

func parseClock(text string) (time.Duration, error) {
	t, err := time.Parse("20060102T150405Z", text) // which takes a fraction too
	if err != nil || t.Year() <= 1970 || t.Year() > 2200 {
		return 0, errBadRange
	}
	return timeline.PositionOf(t), nil
}

// String writes a range that has a start.
func (r playRange) String() string {
	unit, write := "npt=", func(d time.Duration) string { return fmt.Sprintf("%.3f", max(d, 0).Seconds()) }
	if r.clock {
		unit, write = "clock=", func(d time.Duration) string { return timeline.TimeOf(d).UTC().Format(clockLayout) }
	}
	if r.hasEnd {
		return unit + write(r.start) + "-" + write(r.end)
	}
	return unit + write(r.start) + "-"
}

// parseScale returns the nearest speed that we play at.
func parseScale(text string) (float64, error) {
	scale, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || scale == 0 || math.IsNaN(scale) {
		return 0, errors.New("not a scale")
	}
	return math.Copysign(min(max(math.Abs(scale), minScale), maxScale), scale), nil
}
