package traces

import (
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
)

// csvEncoder writes the clean form of CSV.
type csvEncoder struct {
	out     io.Writer
	names   Names
	sized   bool // there is a size column
	started bool
	text    []byte
	// Names as fields, by number: Names may build each one anew.
	channels, viewers []string
}

func (e *csvEncoder) encode(batch []Request) error {
	if !e.started && len(batch) > 0 {
		e.sized = e.sized || slices.ContainsFunc(batch, func(r Request) bool { return r.Size != 0 })
		e.start()
	}
	for i := range batch {
		r := &batch[i]
		if r.Size != 0 && !e.sized {
			return errors.New("a request has a size, but the first ones had none, so there is no column for it")
		}
		e.appendRow(r)
		if len(e.text) >= maxLineBytes {
			if err := e.flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *csvEncoder) start() {
	columns := fieldNames[:sizeField]
	if e.sized {
		columns = fieldNames[:]
	}
	e.text, e.started = []byte(strings.Join(columns, ",")+"\n"), true
}

func (e *csvEncoder) appendRow(r *Request) {
	text := append(appendSeconds(e.text, r.Time), ',')
	text = append(text, cachedField(&e.channels, r.Channel, e.names.ChannelName)...)
	text = append(strconv.AppendUint(append(text, ','), r.Piece, 10), ',')
	if r.Viewer != 0 {
		text = append(text, cachedField(&e.viewers, r.Viewer, e.names.ViewerName)...)
	}
	if e.sized {
		text = append(text, ',')
		if r.Size != 0 {
			text = strconv.AppendInt(text, r.Size, 10)
		}
	}
	text = append(text, '\n')
	e.text = text
}

func cachedField[N ~uint32](cache *[]string, number N, name func(N) string) string {
	if number > maxTraceViewers {
		return nameField(name(number))
	}
	if missing := int(number) + 1 - len(*cache); missing > 0 {
		*cache = append(*cache, make([]string, missing)...)
	}
	if (*cache)[number] == "" {
		(*cache)[number] = nameField(name(number))
	}
	return (*cache)[number]
}

// nameField also quotes the delimiters of other locales, where a formula could start.
func nameField(name string) string {
	if needsGuard(name) {
		name = "'" + name
	}
	if strings.ContainsAny(name, csvDelimiters+"\"\r\n") || name != strings.TrimSpace(name) {
		return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
	}
	return name
}

// appendSeconds writes six decimals, or nine where those would lose something.
func appendSeconds(text []byte, t time.Duration) []byte {
	nanos := uint64(t)
	if t < 0 {
		text, nanos = append(text, '-'), -nanos
	}
	text = strconv.AppendUint(text, nanos/1e9, 10)
	point, fraction := len(text), 1e9+nanos%1e9 // the leading 1 keeps the zeros, and becomes the point
	if fraction%1000 == 0 {
		fraction /= 1000
	}
	text = strconv.AppendUint(text, fraction, 10)
	text[point] = '.'
	return text
}

func (e *csvEncoder) flush() error {
	_, err := e.out.Write(e.text)
	e.text = e.text[:0]
	return err
}

func (e *csvEncoder) finish(func() error) error {
	if !e.started {
		e.start()
	}
	return e.flush()
}
