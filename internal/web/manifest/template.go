package manifest

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	maxFields = 3 // $Number$, $Time$ and $SubNumber$ in one template
	// marker holds a field's place while the URL is resolved.
	marker = "Zz7fieldq"
)

// Template is the pattern of a DASH representation's segment URLs.
type Template struct {
	Prefix   string        // the URL up to its first $Number$ or $Time$
	ByTime   bool          // sequence numbers are $Time$, so they rise in large steps
	Duration time.Duration // of the longest segment, or 0 if unknown
	fields   []field
}

// field is a $Number$, $Time$ or $SubNumber$ and the text that follows it.
type field struct {
	time, sub bool
	width     int
	after     string
}

// Match returns the sequence number of a segment's URL: its $Number$, or else
// its $Time$. The URL may lack the template's query or add parameters to it,
// but it may not have another query in its place.
func (t Template) Match(url string) (n uint64, ok bool) {
	rest, ok := strings.CutPrefix(url, t.Prefix)
	if !ok || len(t.fields) == 0 {
		return 0, false
	}
	n, _, ok = t.match(rest, t.fields, strings.Contains(url, "?"))
	return n, ok
}

// match tries every length of number, since digits may follow a field.
func (t Template) match(text string, fields []field, hasQuery bool) (n uint64, found, ok bool) {
	f := fields[0]
	for size := max(f.width, 1); size <= len(text); size++ {
		value, err := strconv.ParseUint(text[:size], 10, 64)
		if err != nil || text[0] == '0' && size > max(f.width, 1) {
			break
		}
		n, found, ok = 0, false, false
		if len(fields) == 1 {
			ok = matchEnd(text, size, f.after, hasQuery)
		} else if rest, follows := strings.CutPrefix(text[size:], f.after); follows {
			n, found, ok = t.match(rest, fields[1:], hasQuery)
		}
		switch {
		case ok && (f.sub || f.time != t.ByTime):
			return n, found, true
		case ok && (!found || n == value):
			return value, true, true
		}
	}
	return 0, false, false
}

// matchEnd compares text[at:] with what follows a template's last field.
func matchEnd(text string, at int, want string, hasQuery bool) bool {
	if !hasQuery {
		path, _, _ := strings.Cut(want, "?")
		return text[at:] == path
	}
	extra, ok := strings.CutPrefix(text[at:], want)
	if strings.Contains(extra, "?") {
		return ok && extra[0] == '?'
	}
	return ok && (extra == "" || extra[0] == '&')
}

func (t Template) url(number, ticks uint64) string {
	u := t.Prefix
	for _, f := range t.fields {
		value := number
		if f.time {
			value = ticks
		} else if f.sub {
			value = 1 // The template covers the other parts of a segment sequence.
		}
		u += pad(value, f.width) + f.after
	}
	return u
}

func pad(n uint64, width int) string {
	digits := strconv.FormatUint(n, 10)
	return strings.Repeat("0", max(0, width-len(digits))) + digits
}

// newTemplate resolves a pattern. Without fields, Prefix is the whole URL.
func (b *budget) newTemplate(base *url.URL, pattern, id string, bandwidth int64) (Template, error) {
	marked, fields, err := fillIdentifiers(pattern, id, bandwidth)
	if err != nil {
		return Template{}, err
	}
	_, absolute, err := b.resolve(base, marked)
	if err != nil {
		return Template{}, err
	}
	texts := strings.Split(absolute, marker)
	if len(texts) != len(fields)+1 {
		return Template{}, errors.New("$Number$ or $Time$ does not reach the request")
	}
	t := Template{Prefix: texts[0], ByTime: len(fields) > 0, fields: fields}
	for i := range fields {
		fields[i].after = texts[i+1]
		t.ByTime = t.ByTime && (fields[i].time || fields[i].sub)
	}
	if len(fields) > 0 && !slices.ContainsFunc(fields, func(f field) bool { return !f.sub }) {
		return Template{}, errors.New("$SubNumber$ needs $Number$ or $Time$")
	}
	return t, nil
}

// fillIdentifiers replaces the identifiers that are the same for all segments,
// and puts a marker for the others.
func fillIdentifiers(pattern, id string, bandwidth int64) (string, []field, error) {
	var out strings.Builder
	var fields []field
	for {
		before, rest, opened := strings.Cut(pattern, "$")
		out.WriteString(before)
		if !opened {
			return out.String(), fields, nil
		}
		identifier, after, closed := strings.Cut(rest, "$")
		name, width, ok := splitFormat(identifier)
		switch {
		case !closed || !ok:
			return "", nil, fmt.Errorf("bad identifier %.40q", "$"+identifier)
		case identifier == "":
			out.WriteByte('$')
		case name == "RepresentationID":
			out.WriteString(id)
		case name == "Bandwidth":
			out.WriteString(pad(uint64(bandwidth), width))
		case name == "Number" || name == "Time" || name == "SubNumber":
			out.WriteString(marker)
			fields = append(fields, field{time: name == "Time", sub: name == "SubNumber", width: width})
		default:
			return "", nil, fmt.Errorf("unknown identifier %.40q", "$"+identifier+"$")
		}
		if out.Len() > maxURL {
			return "", nil, errLongURL
		}
		if len(fields) > maxFields {
			return "", nil, fmt.Errorf("more than %d of $Number$ and $Time$", maxFields)
		}
		pattern = after
	}
}

// splitFormat reads an identifier such as "Number%05d".
func splitFormat(identifier string) (name string, width int, ok bool) {
	name, format, formatted := strings.Cut(identifier, "%")
	if !formatted {
		return name, 0, true
	}
	digits := strings.TrimRight(format, "diu")
	ok = len(digits) == len(format)-1
	n, err := parseCount("0" + digits)
	return name, int(n), ok && err == nil && n <= maxDigits
}
