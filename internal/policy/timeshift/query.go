package timeshift

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"
)

const (
	maxQuery = 16 << 10 // bytes, of a query that asks for a shift
	maxBack  = 366 * 24 * time.Hour
	stamp    = "20060102150405"
	digits   = "0123456789"
)

// Shift is where a viewer asks to start. Its zero value is live.
type Shift struct {
	Back      time.Duration // behind live
	FromStart bool          // of the programme that is on
	From, To  time.Time     // in UTC; To is zero for no end
}

// ParseQuery takes shift=90s (or plain seconds), start=programme or
// playseek=START-END (or START-) out of a URL's query, and returns the rest as
// written. Any other start= is the origin's, and stays in the rest. Playseek's
// times are read in zone, or in UTC if that is nil.
func ParseQuery(rawQuery string, zone *time.Location) (s Shift, rest string, err error) {
	var kept []string
	var given string
	for field := range strings.SplitSeq(rawQuery, "&") {
		key, raw, _ := strings.Cut(field, "=")
		value, escapeErr := url.QueryUnescape(raw)
		switch {
		case key != "shift" && key != "playseek" && (key != "start" || value != "programme" && value != "program"):
			kept = append(kept, field)
			continue
		case len(rawQuery) > maxQuery:
			err = fmt.Errorf("the query is longer than %d bytes", maxQuery)
		case given != "":
			err = fmt.Errorf("cannot follow %s: give one of shift, start and playseek, once", given)
		case escapeErr != nil:
			err = escapeErr
		case key == "shift":
			s.Back, err = parseBack(value)
		case key == "playseek":
			s.From, s.To, err = parseSpan(value, cmp.Or(zone, time.UTC))
		default:
			s.FromStart = true
		}
		if err != nil {
			return Shift{}, "", fmt.Errorf("%s=%.40q: %w", key, raw, err)
		}
		given = key
	}
	return s, strings.Join(kept, "&"), nil
}

func parseBack(text string) (time.Duration, error) {
	if strings.Trim(text, digits+".") == "" {
		text += "s"
	}
	back, err := time.ParseDuration(text)
	if err != nil || back < 0 || back > maxBack {
		return 0, errors.New("give a time behind live of up to a year, such as 90, 90s or 1h30m")
	}
	return back, nil
}

func parseSpan(text string, zone *time.Location) (from, to time.Time, err error) {
	start, end, found := strings.Cut(text, "-")
	if !found {
		return from, to, errors.New("write START-END or START-, each as YYYYMMDDhhmmss")
	}
	from, err = parseStamp(start, zone)
	if err != nil || end == "" {
		return from, to, err
	}
	to, err = parseStamp(end, zone)
	if err == nil && !to.After(from) {
		err = errors.New("the end is not after the start")
	}
	return from, to, err
}

func parseStamp(text string, zone *time.Location) (time.Time, error) {
	t, err := time.ParseInLocation(stamp, text, zone)
	switch {
	case err != nil || len(text) != len(stamp):
		return t, fmt.Errorf("%.20q is not a time written as YYYYMMDDhhmmss", text)
	case t.Year() < 1970 || t.Year() > 2200: // a Duration since 1970 ends in 2262
		return t, fmt.Errorf("%s is not in the years 1970 to 2200", text)
	case t.Format(stamp) != text:
		return t, fmt.Errorf("the clocks in %s skip %s", zone, text)
	}
	return t.UTC(), nil
}
