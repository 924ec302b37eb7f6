package traces

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"slwcache/internal/units"
)

const maxLineBytes = 64 << 10

// lineReader splits text at LF, CRLF or CR, and counts the lines.
type lineReader struct {
	name    string
	number  int // of the line last returned
	r       io.Reader
	buffer  []byte
	rest    []byte // the part of buffer not yet returned
	afterCR bool
	unended bool // the line last returned had no line break
	err     error
}

func newLineReader(name string, r io.Reader) *lineReader {
	return &lineReader{name: name, r: r, buffer: make([]byte, 2*maxLineBytes)}
}

// next returns a line that is valid until the next call, or io.EOF.
func (l *lineReader) next() ([]byte, error) {
	for {
		end := bytes.IndexByte(l.rest, '\n')
		switch {
		case end > maxLineBytes, end < 0 && len(l.rest) > maxLineBytes:
			return nil, l.errorAt(l.number+1, "the line is longer than %s", units.Bytes(maxLineBytes))
		case end >= 0:
			line := l.rest[:end]
			l.rest = l.rest[end+1:]
			l.number++
			return line, nil
		case l.err == nil:
			l.fill()
		case !errors.Is(l.err, io.EOF):
			return nil, l.errorAt(l.number+1, "%w", l.err)
		case len(l.rest) == 0:
			return nil, io.EOF
		default:
			l.rest, l.unended = append(l.rest, '\n'), true
		}
	}
}

// unread has next return its last line again.
func (l *lineReader) unread(line []byte) {
	l.rest = line[:len(line)+1+len(l.rest)]
	l.number--
}

// fill reads more text, and turns every kind of line break in it into LF.
func (l *lineReader) fill() {
	kept := copy(l.buffer, l.rest)
	var n int
	n, l.err = l.r.Read(l.buffer[kept:])
	if zero := bytes.IndexByte(l.buffer[kept:kept+n], 0); zero >= 0 {
		n, l.err = zero, errors.New("a NUL byte: the file is damaged, or is not text")
	}
	if fresh := l.buffer[kept : kept+n]; l.afterCR || bytes.IndexByte(fresh, '\r') >= 0 {
		n = 0
		for _, c := range fresh {
			second := l.afterCR && c == '\n'
			l.afterCR = c == '\r'
			if l.afterCR {
				c = '\n'
			}
			if !second {
				fresh[n] = c
				n++
			}
		}
	}
	l.rest = l.buffer[:kept+n]
}

func (l *lineReader) errorf(format string, args ...any) error {
	return l.errorAt(l.number, format, args...)
}

func (l *lineReader) errorAt(line int, format string, args ...any) error {
	return fmt.Errorf("%s: line %d: %w", l.name, line, fmt.Errorf(format, args...))
}
