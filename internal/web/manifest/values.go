package manifest

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// maxDigits is the longest number read, leading zeros included.
const maxDigits = 32

var (
	errLongURL      = fmt.Errorf("URL is longer than %d bytes", maxURL)
	errBadURL       = errors.New("bad URL")
	errManySegments = fmt.Errorf("more than %d segments", maxSegments)
	errSequence     = errors.New("sequence number exceeds 64 bits")
)

// budget keeps a small manifest from growing into a large result.
type budget struct{ segments, urlBytes int }

func (b *budget) addSegment() error {
	b.segments++
	if b.segments > maxSegments {
		return errManySegments
	}
	return nil
}

func (b *budget) addURL(u string) error {
	if len(u) > maxURL {
		return errLongURL
	}
	b.urlBytes += len(u)
	if b.urlBytes > maxURLBytes {
		return fmt.Errorf("URLs add up to more than %d bytes", maxURLBytes)
	}
	return nil
}

func parseCount(s string) (uint64, error) {
	if len(s) <= maxDigits {
		if n, err := strconv.ParseUint(strings.TrimSpace(s), 10, 64); err == nil {
			return n, nil
		}
	}
	return 0, fmt.Errorf("%.40q is not a whole number of at most 64 bits", s)
}

// parseSize reads a number so small that the sum of two cannot overflow.
func parseSize(s string) (int64, error) {
	n, err := parseCount(s)
	if err == nil && n > math.MaxInt64/2 {
		return 0, fmt.Errorf("%d is too large", n)
	}
	return int64(n), err
}

func parseSeconds(s string) (time.Duration, error) {
	f, err := strconv.ParseFloat(strings.TrimSpace(s), 64)
	if err != nil || math.IsNaN(f) || f < 0 || f > maxDuration.Seconds() {
		return 0, fmt.Errorf("%.40q is not a duration in seconds", s)
	}
	whole, fraction := math.Modf(f)
	return time.Duration(whole)*time.Second + time.Duration(math.Round(fraction*1e9)), nil
}

// parseClock reads an ISO 8601 time. ffmpeg writes the zone without a colon.
func parseClock(s string) (time.Time, error) {
	text, layout := strings.ToUpper(strings.Trim(s, " \t\"")), time.RFC3339
	text = strings.Replace(text, " ", "T", 1)
	switch zone := strings.LastIndexAny(text, "Z+-"); {
	case zone < len(time.DateOnly):
		layout = "2006-01-02T15:04:05"
	case len(text)-zone == len("+0100"):
		layout = "2006-01-02T15:04:05Z0700"
	case len(text)-zone == len("+01"):
		layout = "2006-01-02T15:04:05Z07"
	}
	if t, err := time.Parse(layout, text); err == nil {
		return t, nil
	}
	return time.Time{}, fmt.Errorf("%.40q is not a date and time", s)
}
