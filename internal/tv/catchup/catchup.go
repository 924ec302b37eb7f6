// Package catchup reads the parameters by which a URL asks for the past, for every front:
//
//	shift=90s             so long ago; a plain number is seconds
//	start=programme       the start of what is on; any other start= is the origin's
//	playseek=START-END    in any letter case, as YYYYMMDDhhmmss or Unix seconds; the end may be left out
//	utc=START&lutc=NOW    Kodi's, in Unix seconds, with utcend=END if there is an end
package catchup

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strconv"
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

// position returns the parameter by which a field names a position, or "".
func position(field string) string {
	switch name, value, _ := strings.Cut(field, "="); {
	case name == "shift", name == "utc", name == "start" && (value == "programme" || value == "program"):
		return name
	case strings.EqualFold(name, "playseek"):
		return "playseek"
	}
	return ""
}

// Name returns the parameter that asks for a position, as it is written, or "". It does not allocate.
func Name(query string) string {
	for field := range strings.SplitSeq(query, "&") {
		if position(field) != "" {
			name, _, _ := strings.Cut(field, "=")
			return name
		}
	}
	return ""
}

// Split parts the parameters that ask for a position from the origin's own. Both stay as they were written.
func Split(query string) (asked, rest string) {
	if Name(query) == "" {
		return "", query
	}
	_, kodi := valueOf(query, "utc")
	var ours, others []string
	for field := range strings.SplitSeq(query, "&") {
		if name, _, _ := strings.Cut(field, "="); position(field) != "" || kodi && (name == "lutc" || name == "utcend") {
			ours = append(ours, field)
		} else {
			others = append(others, field)
		}
	}
	return strings.Join(ours, "&"), strings.Join(others, "&")
}

func valueOf(query, name string) (value string, found bool) {
	for field := range strings.SplitSeq(query, "&") {
		if key, value, _ := strings.Cut(field, "="); key == name {
			return value, true
		}
	}
	return "", false
}

// Ambiguous reports whether a site may well mean something else by the parameters: a utc without lutc, or a shift without a unit.
func Ambiguous(asked string) bool {
	_, utc := valueOf(asked, "utc")
	_, lutc := valueOf(asked, "lutc")
	back, shift := valueOf(asked, "shift")
	return utc && !lutc || shift && plainNumber(back)
}

func plainNumber(text string) bool { return strings.Trim(text, digits+".") == "" }

// Parse takes the position out of a URL's query, and returns the rest as written.
// Times without a zone are read in zone, or in UTC if that is nil.
func Parse(query string, zone *time.Location) (s Shift, rest string, err error) {
	asked, rest := Split(query)
	var given string
	for field := range strings.SplitSeq(asked, "&") {
		name := position(field)
		_, raw, _ := strings.Cut(field, "=")
		value, escapeErr := url.QueryUnescape(raw)
		switch {
		case name == "":
			continue
		case len(query) > maxQuery:
			err = fmt.Errorf("the query is longer than %d bytes", maxQuery)
		case given != "":
			err = fmt.Errorf("cannot follow %s: give one of shift, start, playseek and utc, once", given)
		case escapeErr != nil:
			err = escapeErr
		case name == "shift":
			s.Back, err = parseBack(value)
		case name == "playseek":
			start, end, _ := strings.Cut(value, "-")
			s.From, s.To, err = parseSpan(start, end, cmp.Or(zone, time.UTC))
		case name == "utc":
			end, _ := valueOf(asked, "utcend")
			s.From, s.To, err = parseSpan(value, end, time.UTC)
			if now, _ := valueOf(asked, "lutc"); now == value { // live, whatever the player's clock says
				s = Shift{}
			}
		default:
			s.FromStart = true
		}
		if err != nil {
			return Shift{}, "", fmt.Errorf("%s=%.40q: %w", name, raw, err)
		}
		given = name
	}
	return s, rest, nil
}

// Restate returns a viewer's playseek or utc with another start, in the viewer's own notation. For any other it returns "".
func Restate(asked string, from time.Time, zone *time.Location) string {
	fields := strings.Split(asked, "&")
	for i, field := range fields {
		name, raw, _ := strings.Cut(field, "=")
		switch position(field) {
		case "utc":
			zone = time.UTC
		case "playseek":
		default:
			continue
		}
		value, _ := url.QueryUnescape(raw) // what is malformed has no start to keep the notation of
		old, end, dash := strings.Cut(value, "-")
		fields[i] = name + "=" + strconv.FormatInt(from.Unix(), 10)
		if len(old) == len(stamp) {
			fields[i] = name + "=" + from.In(cmp.Or(zone, time.UTC)).Format(stamp)
		}
		if dash {
			fields[i] += "-" + url.QueryEscape(end)
		}
		return strings.Join(fields, "&")
	}
	return ""
}

func parseBack(text string) (time.Duration, error) {
	if plainNumber(text) {
		text += "s"
	}
	back, err := time.ParseDuration(text)
	if err != nil || back < 0 || back > maxBack {
		return 0, errors.New("give a time behind live of up to a year, such as 90, 90s or 1h30m")
	}
	return back, nil
}

func parseSpan(start, end string, zone *time.Location) (from, to time.Time, err error) {
	from, err = parseTime(start, zone)
	if err != nil || end == "" {
		return from, to, err
	}
	to, err = parseTime(end, zone)
	if err == nil && !to.After(from) {
		err = errors.New("the end is not after the start")
	}
	return from, to, err
}

func parseTime(text string, zone *time.Location) (time.Time, error) {
	t, err := time.ParseInLocation(stamp, text, zone)
	seconds, notNumber := strconv.ParseUint(text, 10, 63)
	unix := notNumber == nil && (len(text) == 9 || len(text) == 10) // a shorter number is no time of any broadcast
	if unix {
		t = time.Unix(int64(seconds), 0)
	}
	switch {
	case !unix && (err != nil || len(text) != len(stamp)):
		return t, fmt.Errorf("%.20q is not a time written as YYYYMMDDhhmmss or in Unix seconds", text)
	case t.Year() < 1970 || t.Year() > 2200: // a Duration since 1970 ends in 2262
		return t, fmt.Errorf("%s is not in the years 1970 to 2200", text)
	case !unix && t.Format(stamp) != text:
		return t, fmt.Errorf("the clocks in %s skip %s", zone, text)
	}
	return t.UTC(), nil
}
