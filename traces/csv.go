package traces

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"unicode/utf8"

	"slwcache/internal/units"
	"slwcache/pieces"
)

var roundedName = regexp.MustCompile(`^\d[.,]\d+E\+\d\d$`)

// csvReader reads CSV as programs write it and as people save it.
type csvReader struct {
	in    *Input
	lines *lineReader
	fieldSplitter
	search          headerSearch
	layout          csvLayout
	times           timeColumn
	joined          []byte // a row of several lines
	oddName, ragged bool   // whether each warning has been given
}

func (c *csvReader) parseRow(r *Request) error {
	for {
		row, err := c.lines.next()
		if err != nil {
			return c.end(err)
		}
		first := c.lines.number
		if err = c.split(row); err != nil {
			if row, err = c.splitLines(row, err); err != nil {
				return err
			}
		}
		if err = c.parseFields(r); err == nil {
			return nil
		}
		// Only a row that is no request pays for these.
		if header, headerErr := c.takeHeader(row); headerErr != nil {
			return headerErr
		} else if !header && !c.skippable(row) {
			return c.lines.errorAt(first, "%w", err)
		}
	}
}

// splitLines goes on with a row that split refused: its quotes may hold a line break.
func (c *csvReader) splitLines(row []byte, err error) ([]byte, error) {
	first := c.lines.number
	if header, _ := c.takeHeader(row); header { // repeated, with other delimiters
		return row, c.split(bytes.TrimLeft(row, byteOrderMark))
	}
	c.joined = append(c.joined[:0], row...)
	for errors.Is(err, errOpenQuote) {
		line, readErr := c.lines.next()
		if errors.Is(readErr, io.EOF) {
			break
		} else if readErr != nil {
			return nil, readErr
		}
		if c.looksLikeRequest(line) {
			return nil, c.lines.errorAt(first, "a quote is not closed, and would swallow the request on line %d", c.lines.number)
		}
		c.joined = append(append(c.joined, '\n'), line...)
		if len(c.joined) > maxLineBytes {
			return nil, c.lines.errorAt(first, "a quote is not closed within %s", units.Bytes(maxLineBytes))
		}
		if bytes.IndexByte(line, '"') >= 0 {
			err = c.split(c.joined)
		}
	}
	if err != nil {
		return nil, c.lines.errorAt(first, "%w", err)
	}
	return c.joined, nil
}

// looksLikeRequest reports whether a line, read without regard to quotes, has a
// piece where the header says and a digit where it has the time.
func (c *csvReader) looksLikeRequest(line []byte) bool {
	fields, at := bytes.Split(line, []byte{c.delimiter}), &c.layout.at
	if len(fields) < c.layout.minFields {
		return false
	}
	_, err := parseWhole(bytes.Trim(fields[at[pieceField]], `" `))
	return err == nil && bytes.ContainsAny(fields[at[timeField]], "0123456789")
}

// skippable reports whether a row is empty, a comment, a sep= line or DOS's end-of-file mark.
func (c *csvReader) skippable(row []byte) bool {
	row = bytes.Trim(row, byteOrderMark+"\x1a\"")
	return len(row) == 0 || !anyFilled(c.fields) || bytes.HasPrefix(row, []byte("sep=")) ||
		(row[0] == '#' && len(c.fields) == 1) || (bytes.HasPrefix(row, []byte("# ")) && c.layout.at[timeField] == 0)
}

func anyFilled(fields [][]byte) bool {
	return slices.ContainsFunc(fields, func(field []byte) bool { return len(field) > 0 })
}

func (c *csvReader) parseFields(r *Request) error {
	fields, at := c.fields, &c.layout.at
	if len(fields) != c.layout.width {
		if err := c.checkWidth(); err != nil {
			return err
		}
	}
	var err error
	if r.Time, err = c.times.parse(fields[at[timeField]], c.lines.number); err != nil {
		return badValue("time", fields[at[timeField]], err)
	}
	if r.Piece, err = parseWhole(fields[at[pieceField]]); err != nil {
		return badValue("piece", fields[at[pieceField]], err)
	}
	r.Size, r.Viewer = 0, 0
	if i := at[sizeField]; i >= 0 && len(fields[i]) > 0 {
		size, err := parseWhole(fields[i])
		if err == nil && size > math.MaxUint32 {
			err = errors.New("is too large: a piece is under 4 GiB")
		}
		if err != nil {
			return badValue("size", fields[i], err)
		}
		r.Size = int64(size)
	}
	if len(fields[at[channelField]]) == 0 {
		return errors.New("the channel is empty")
	}
	channel, err := c.number(&c.in.channels, fields[at[channelField]])
	r.Channel = pieces.Channel(channel)
	if i := at[viewerField]; err == nil && i >= 0 && len(fields[i]) > 0 {
		r.Viewer, err = c.number(&c.in.viewers, fields[i])
		r.Viewer++
	}
	return err
}

func (c *csvReader) checkWidth() error {
	n, width := len(c.fields), c.layout.width
	switch {
	case n < c.layout.minFields && c.lines.unended:
		return fmt.Errorf("the file is truncated: the last row has %d of the header's %d fields", n, width)
	case n < c.layout.minFields:
		return fmt.Errorf("the row has %d of the header's %d fields", n, width)
	case n < width && !c.ragged:
		c.ragged = true
		c.in.warn(c.lines.errorAt(c.lines.number, "the row has %d of the header's %d fields; "+
			"check that no other row is longer because of an unquoted %q", n, width, c.delimiter))
	case n > width && anyFilled(c.fields[width:]):
		return fmt.Errorf("the row has %d fields and the header %d; a value with %q in it needs quotes", n, width, c.delimiter)
	}
	return nil
}

func (c *csvReader) number(table *nameTable, name []byte) (uint32, error) {
	known := len(table.names)
	number, err := table.number(unguarded(name))
	if len(table.names) > known && !c.oddName {
		if !utf8.Valid(name) {
			c.oddName = true
			c.in.warn(c.lines.errorf("the %s %.60q is not UTF-8; names are kept byte for byte", table.kind, name))
		} else if roundedName.Match(name) {
			c.oddName = true
			c.in.warn(c.lines.errorf("the %s %q looks rounded by a spreadsheet, so several may count as one", table.kind, name))
		}
	}
	return number, err
}

// ambiguity is an error if the times so far read as well with 1,234 as a whole number.
func (c *csvReader) ambiguity() error {
	if t := &c.times; t.whole && t.doubtful(c.delimiter) {
		return c.lines.errorAt(t.doubtAt,
			"the time %q is ambiguous: its mark may be a decimal one or a thousands separator; save the file with commas and decimal points", t.doubt)
	}
	return nil
}

// end settles what only the whole file can.
func (c *csvReader) end(err error) error {
	if t := &c.times; errors.Is(err, io.EOF) && t.doubtful(c.delimiter) {
		if err := c.ambiguity(); err != nil {
			return err
		}
		c.in.warn(c.lines.errorAt(t.doubtAt, "took the mark in times such as %q for a decimal one, not a thousands separator", t.doubt))
	}
	return err
}
