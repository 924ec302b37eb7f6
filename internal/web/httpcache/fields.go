package httpcache

import (
	"errors"
	"iter"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// members yields the items of a list, trimmed. A comma within a quoted string separates nothing.
func members(lines []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, line := range lines {
			for line != "" {
				end := endOfMember(line)
				if item := strings.TrimSpace(line[:end]); item != "" && !yield(item) {
					return
				}
				line = line[min(end+1, len(line)):]
			}
		}
	}
}

func endOfMember(line string) int {
	quoted := false
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case c == '"':
			quoted = !quoted && strings.Contains(line[i+1:], `"`) // a stray quote hides no directive
		case c == '\\' && quoted:
			i++
		case c == ',' && !quoted:
			return i
		}
	}
	return len(line)
}

// seconds reads a number of seconds. Nonsense is 0, which makes a response stale.
func seconds(text string) time.Duration {
	n, _ := strconv.ParseUint(strings.Trim(text, " \t\""), 10, 31) // too large gives the largest
	return time.Duration(n) * time.Second
}

// ageOf reads Age, of which only the first value counts (section 5.1).
func ageOf(h http.Header) time.Duration {
	first, _, _ := strings.Cut(h.Get("Age"), ",")
	first, _, _ = strings.Cut(first, ";")
	return seconds(first)
}

// expiresIn returns the time from Date to Expires. Anything but one date, written as RFC 9110 says, is past.
func expiresIn(h http.Header, now time.Time) time.Duration {
	lines := h["Expires"]
	if len(lines) != 1 {
		return 0
	}
	if date, err := http.ParseTime(h.Get("Date")); err == nil {
		now = date
	}
	text := strings.ToUpper(lines[0])
	for _, layout := range [...]string{http.TimeFormat, "Monday, 02-Jan-06 15:04:05 GMT", time.ANSIC, "Mon Jan 02 15:04:05 2006"} {
		// Parse forgives what the rule does not. A wrong day of the week is no fault of form.
		if expires, err := time.Parse(layout, text); err == nil && strings.EqualFold(afterWeekday(expires.Format(layout)), afterWeekday(text)) {
			return max(expires.Sub(now), 0)
		}
	}
	return 0
}

func afterWeekday(date string) string {
	_, rest, _ := strings.Cut(date, " ")
	return rest
}

// maxPosition is past the end of any object, and leaves room to add to it.
const maxPosition = 1<<62 - 1

// position reads a place in a range. One that is too large is past any end.
func position(text string) (int64, bool) {
	n, err := strconv.ParseUint(text, 10, 62)
	return int64(n), err == nil || errors.Is(err, strconv.ErrRange)
}
