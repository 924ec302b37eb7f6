package manifest

import (
	"errors"
	"fmt"
	"math"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// maxDigits is the longest number read, leading zeros included.
const maxDigits = 32

var (
	errLongURL      = fmt.Errorf("URL is longer than %d bytes", maxURL)
	errManySegments = fmt.Errorf("more than %d segments", maxSegments)
	errSequence     = errors.New("sequence number exceeds 64 bits")
)

// budget keeps a small manifest from growing into a large result.
type budget struct{ segments, urlBytes int }

func (b *budget) addSegment() error {
	if b.segments++; b.segments > maxSegments {
		return errManySegments
	}
	return nil
}

func (b *budget) addURL(u string) error {
	if len(u) > maxURL {
		return errLongURL
	}
	if b.urlBytes += len(u); b.urlBytes > maxURLBytes {
		return fmt.Errorf("URLs add up to more than %d bytes", maxURLBytes)
	}
	return nil
}

// resolve returns the URL that a player would ask for.
func (b *budget) resolve(base *url.URL, ref string) (*url.URL, string, error) {
	if len(ref) > maxURL {
		return nil, "", errLongURL
	}
	ref, _, _ = strings.Cut(ref, "#")
	u, err := base.Parse(ref)
	if err != nil {
		return nil, "", fmt.Errorf("bad URL %.80q: %w", ref, errors.Unwrap(err))
	}
	u.Fragment, u.RawFragment = "", ""
	u.RawQuery = escapeQuery(u.RawQuery)
	text := u.String()
	return u, text, b.addURL(text)
}

// escapeQuery escapes what cannot stand in a request line; net/url does not.
func escapeQuery(query string) string {
	var out strings.Builder
	out.Grow(len(query))
	for _, c := range []byte(query) {
		if c <= ' ' || c > '~' {
			fmt.Fprintf(&out, "%%%02X", c)
		} else {
			out.WriteByte(c)
		}
	}
	return out.String()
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
	for _, zone := range []string{"Z07:00", "Z0700", "Z07", ""} {
		if t, err := time.Parse("2006-01-02T15:04:05"+zone, strings.TrimSpace(s)); err == nil {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%.40q is not a date and time", s)
}
