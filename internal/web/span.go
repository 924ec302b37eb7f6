package web

import (
	"strconv"
	"strings"
)

// A span is one closed range of bytes, written as in a Range header: "first-last".

func (q *request) readRange() {
	ranges := q.Header["Range"]
	if q.whole = len(ranges) == 0 || len(ranges) == 1 && ranges[0] == "bytes=0-"; q.whole || len(ranges) > 1 {
		return
	}
	text, ok := strings.CutPrefix(ranges[0], "bytes=")
	from, to, _ := strings.Cut(text, "-")
	first, firstErr := strconv.ParseUint(from, 10, 62)
	last, lastErr := strconv.ParseUint(to, 10, 62)
	if ok && firstErr == nil && lastErr == nil && first <= last && !q.conditional() {
		q.span = spanOf(int64(first), int64(last-first+1))
	}
}

func spanOf(offset, length int64) string {
	return strconv.FormatInt(offset, 10) + "-" + strconv.FormatInt(offset+length-1, 10)
}

// parseSpan undoes spanOf.
func parseSpan(span string) (offset, length int64) {
	from, to, _ := strings.Cut(span, "-")
	first, _ := strconv.ParseInt(from, 10, 64)
	last, _ := strconv.ParseInt(to, 10, 64)
	return first, last - first + 1
}

func contentRange(span string, total int64) string {
	return "bytes " + span + "/" + strconv.FormatInt(total, 10)
}
