package traces

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/bits"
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

// split takes eight bytes at a time, and looks for padding and quotes only in a
// row that has a byte outside '#' to DEL, its delimiters aside.
func (s *fieldSplitter) split(row []byte) error {
	const ones, highs, lows = 0x0101010101010101, 0x8080808080808080, 0x7f7f7f7f7f7f7f7f
	fields, start, delimiters := s.fields[:0], 0, ones*uint64(s.delimiter)
	var odd uint64
	for at := 0; at < len(row); at += 8 {
		var word uint64
		if at+8 <= cap(row) {
			word = binary.LittleEndian.Uint64(row[at : at+8])
		} else {
			var tail [8]byte
			copy(tail[:], row[at:])
			word = binary.LittleEndian.Uint64(tail[:])
		}
		inRow := uint64(highs) >> (8 * uint(max(0, at+8-len(row))))
		differs := word ^ delimiters
		found := ^(differs&lows + lows | differs) & inRow
		odd |= (word | ^(word&lows + ones*(0x80-'#'))) & inRow &^ found
		for ; found != 0; found &= found - 1 {
			end := at + bits.TrailingZeros64(found)/8
			fields, start = append(fields, row[start:end]), end+1
		}
	}
	fields = append(fields, row[start:])
	s.fields = fields
	if odd == 0 {
		return nil
	}
	if bytes.IndexByte(row, '"') >= 0 {
		return s.splitQuoted(row)
	}
	for i, field := range fields {
		fields[i] = bytes.TrimSpace(field)
	}
	return nil
}

func (s *fieldSplitter) splitQuoted(row []byte) error {
	s.fields, s.unquoted = s.fields[:0], s.unquoted[:0]
	for more := true; more; {
		field, rest, found := bytes.Cut(row, []byte{s.delimiter})
		field = bytes.TrimSpace(field)
		if len(field) > 0 && field[0] == '"' {
			var closed bool
			field, rest, closed = s.unquote(row[bytes.IndexByte(row, '"')+1:])
			if !closed {
				return errOpenQuote
			}
			var after []byte
			after, rest, found = bytes.Cut(rest, []byte{s.delimiter})
			if len(bytes.TrimSpace(after)) > 0 {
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
