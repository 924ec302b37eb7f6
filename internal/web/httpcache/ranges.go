package httpcache

import (
	"net/http"
	"strconv"
	"strings"
)

// Span is one closed range of bytes. Its zero value is none.
type Span struct{ Offset, Length int64 }

// String is as in a Range header: "first-last".
func (s Span) String() string {
	return strconv.FormatInt(s.Offset, 10) + "-" + strconv.FormatInt(s.Offset+s.Length-1, 10)
}

// ContentRange is the header of that name for a span of an object.
func (s Span) ContentRange(total int64) string {
	return "bytes " + s.String() + "/" + strconv.FormatInt(total, 10)
}

// Within returns what an object of some length has of the span, which may be none.
func (s Span) Within(total int64) Span {
	if s.Offset >= total {
		return Span{}
	}
	return Span{s.Offset, min(s.Length, total-s.Offset)}
}

// AnsweredBy reports whether a response is exactly the span.
func (s Span) AnsweredBy(resp *http.Response) bool {
	return resp.StatusCode == http.StatusPartialContent && resp.ContentLength == s.Length &&
		strings.HasPrefix(resp.Header.Get("Content-Range"), "bytes "+s.String()+"/")
}

// EndedBy reports whether a response is the start of the span, up to the end of its object.
func (s Span) EndedBy(resp *http.Response) bool {
	got := Span{s.Offset, resp.ContentLength}
	return resp.StatusCode == http.StatusPartialContent && 0 < got.Length && got.Length < s.Length &&
		resp.Header.Get("Content-Range") == got.ContentRange(got.Offset+got.Length)
}

const fromStart = "bytes=0-"

// readRange sets Range, Span and Whole (RFC 9110, section 14).
func (q *Request) readRange() {
	lines := q.Header["Range"]
	if len(lines) != 1 {
		q.Whole = len(lines) == 0
		return
	}
	unit, text, _ := strings.Cut(lines[0], "=")
	if !strings.EqualFold(unit, "bytes") {
		q.Whole = true
		return
	}
	if strings.Contains(text, ",") {
		return
	}
	q.Range = lines[0]
	if unit != "bytes" {
		q.Range = "bytes=" + text
	}
	from, to, _ := strings.Cut(text, "-")
	if to != "" {
		q.readEnd(from, to)
	}
	q.Whole = q.Range == fromStart || q.Range == ""
}

// readEnd takes a range that has a last position, or is a suffix.
func (q *Request) readEnd(from, to string) {
	last, ok := position(to)
	if !ok {
		return
	}
	if from == "" {
		switch last {
		case 0: // which no object can satisfy
			q.Range = "bytes=" + strconv.FormatInt(maxPosition, 10) + "-"
		case maxPosition:
			q.Range = fromStart
		}
		return
	}
	switch first, ok := position(from); {
	case !ok || first > last:
	case last == maxPosition && first == 0 && len(to) > len("9223372036854775807"): // no file offset, so not from one who seeks
		q.Range = ""
	case last == maxPosition:
		q.Range = "bytes=" + strconv.FormatInt(first, 10) + "-"
	case !q.Conditional():
		q.Span = Span{first, last - first + 1}
	}
}
