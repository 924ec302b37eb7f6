package traces

import (
	"bytes"
	"errors"
	"strings"
)

var (
	errOpenQuote  = errors.New("a quote is never closed")
	errAfterQuote = errors.New("text follows a closing quote; write a quote inside quotes twice")
)

// fieldSplitter cuts a row into fields. Unlike encoding/csv it allocates
// nothing, and allows padding around quotes.
type fieldSplitter struct {
	delimiter byte
	fields    [][]byte // valid until the next split
	unquoted  []byte
}

func (s *fieldSplitter) split(row []byte) error {
	fields, start, delimiter := s.fields[:0], 0, s.delimiter
	for i, c := range row {
		if c == delimiter {
			fields, start = append(fields, unpadded(row[start:i])), i+1
		} else if c == '"' {
			return s.splitQuoted(row)
		}
	}
	fields = append(fields, unpadded(row[start:]))
	s.fields = fields
	return nil
}

func unpadded(field []byte) []byte {
	if n := len(field); n > 0 && field[0]-'!' <= '~'-'!' && field[n-1]-'!' <= '~'-'!' {
		return field
	}
	return bytes.TrimSpace(field)
}

func (s *fieldSplitter) splitQuoted(row []byte) error {
	s.fields, s.unquoted = s.fields[:0], s.unquoted[:0]
	for more := true; more; {
		field, rest, found := bytes.Cut(row, []byte{s.delimiter})
		if field = unpadded(field); len(field) > 0 && field[0] == '"' {
			var closed bool
			if field, rest, closed = s.unquote(row[bytes.IndexByte(row, '"')+1:]); !closed {
				return errOpenQuote
			}
			var after []byte
			if after, rest, found = bytes.Cut(rest, []byte{s.delimiter}); len(unpadded(after)) > 0 {
				return errAfterQuote
			}
		}
		s.fields, row, more = append(s.fields, field), rest, found
	}
	return nil
}

// unquote reads from after an opening quote up to the closing one.
func (s *fieldSplitter) unquote(text []byte) (field, rest []byte, closed bool) {
	start := len(s.unquoted)
	for {
		end := bytes.IndexByte(text, '"')
		if end < 0 {
			return nil, nil, false
		}
		s.unquoted, text = append(s.unquoted, text[:end]...), text[end+1:]
		if len(text) == 0 || text[0] != '"' {
			return s.unquoted[start:], text, true
		}
		s.unquoted, text = append(s.unquoted, '"'), text[1:]
	}
}

// needsGuard reports whether a spreadsheet would run a name as a formula, or the
// name only differs from such a one by leading apostrophes. It is written with one more.
func needsGuard[Text string | []byte](name Text) bool {
	for i := range len(name) {
		if name[i] != '\'' && name[i] != ' ' {
			return strings.IndexByte("=+-@\t\r\n", name[i]) >= 0
		}
	}
	return false
}

func unguarded(name []byte) []byte {
	if name[0] == '\'' && needsGuard(name) {
		return name[1:]
	}
	return name
}
