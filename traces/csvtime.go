package traces

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
)

// timeStyle is how a file writes its times. A change of style hides a change of meaning.
type timeStyle uint8

const (
	anyStyle timeStyle = iota
	wholeStyle
	pointStyle
	commaStyle
	zonedStyle
	localStyle
)

func (s timeStyle) String() string {
	return [...]string{"", "whole seconds", "a decimal point", "a decimal comma", "a date with a zone", "a date without a zone"}[s]
}

var (
	dayFirstOrLast = regexp.MustCompile(`^\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}\b`)
	nanosPerDigit  = [...]uint64{1e9, 1e8, 1e7, 1e6, 1e5, 1e4, 1e3, 100, 10, 1}
)

// timeColumn reads one file's times.
type timeColumn struct {
	style   timeStyle
	whole   bool   // some time had no fraction
	certain bool   // some time could not have been a whole number with a thousands separator
	doubt   string // the first that could
	doubtAt int
}

func (c *timeColumn) parse(text []byte, line int) (time.Duration, error) {
	if c.certain && c.style == pointStyle { // the clean file's way
		if n, seconds := leadingDigits(text); n > 0 && n <= 10 && seconds < 9e9 && n < len(text) && text[n] == '.' {
			if m, fraction := leadingDigits(text[n+1:]); m <= 9 && n+1+m == len(text) {
				return time.Duration(seconds*1e9 + fraction*nanosPerDigit[m]), nil
			}
		}
	}
	text = bytes.TrimSpace(text)
	if n, _ := leadingDigits(text); n == 4 && len(text) >= 8 && (text[4] == '-' || text[4] == '/') {
		t, style, err := parseDate(string(text))
		if err != nil {
			return 0, err
		}
		return t, c.keepTo(style)
	}
	d, err := splitDecimal(text)
	switch {
	case err != nil && dayFirstOrLast.Match(text):
		return 0, errors.New("is ambiguous, as day and month could be in either order; write dates as 2024-02-01T15:04:05")
	case errors.Is(err, errNoNumber):
		return 0, errors.New("is neither seconds nor a date such as 2024-02-01T15:04:05")
	case err != nil:
		return 0, err
	}
	if err := c.keepTo(c.observe(d, text, line)); err != nil {
		return 0, err
	}
	return d.duration()
}

// observe returns a number's style, and notes what it says of the file's decimal mark.
func (c *timeColumn) observe(d decimalText, text []byte, line int) timeStyle {
	switch {
	case len(d.fraction) == 0:
		c.whole = true
		return wholeStyle
	case !d.mayBeGrouped():
		c.certain = true
	case c.doubtAt == 0:
		c.doubt, c.doubtAt = string(text), line
	}
	if bytes.IndexByte(text, ',') >= 0 {
		return commaStyle
	}
	return pointStyle
}

func (c *timeColumn) keepTo(style timeStyle) error {
	switch {
	case style == c.style, style == wholeStyle && c.style != anyStyle && c.style <= commaStyle:
	case c.style == anyStyle, c.style == wholeStyle && style <= commaStyle:
		c.style = style
	default:
		return fmt.Errorf("is ambiguous: it has %v, and earlier times have %v", style, c.style)
	}
	return nil
}

// doubtful reports whether every mark in the times may have set thousands apart.
// The mark that is usual with the file's delimiter is trusted.
func (c *timeColumn) doubtful(delimiter byte) bool {
	return !c.certain && c.doubtAt > 0 && (c.style == commaStyle) != (delimiter == ';')
}

// dateLayouts holds those with a zone first. Each also takes a fraction of a second.
var dateLayouts = []string{
	time.RFC3339, "2006-1-2T15:04:05Z0700", "2006-1-2T15:04:05Z07", "2006-1-2T15:04Z07:00",
	"2006-1-2T15:04:05", "2006-1-2T15:04", "2006-1-2",
}

var dateSpelling = strings.NewReplacer("/", "-", " UTC", "Z", " GMT", "Z", " Z", "Z", " +", "+", " -", "-", " ", "T", "t", "T", "z", "Z")

// parseDate returns the time since 1970, taking a date without a zone as UTC.
func parseDate(text string) (time.Duration, timeStyle, error) {
	text = dateSpelling.Replace(text)
	style, layouts := localStyle, dateLayouts[4:]
	if _, clock, _ := strings.Cut(text, "T"); strings.ContainsAny(clock, "Z+-") {
		style, layouts = zonedStyle, dateLayouts[:4]
	}
	for _, layout := range layouts {
		if t, err := time.Parse(layout, text); err == nil {
			if t.Year() < 1678 || t.Year() > 2261 {
				return 0, style, errors.New("is outside the years 1678 to 2261")
			}
			return time.Duration(t.UnixNano()), style, nil
		}
	}
	return 0, style, errors.New("is not a valid date such as 2024-02-01T15:04:05+01:00")
}
