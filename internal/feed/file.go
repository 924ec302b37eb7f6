package feed

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/url"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"slwcache/internal/unpack"
)

// ErrCut ends a File whose download or packing is broken. What came before it may be used.
var ErrCut = errors.New("it is cut off or damaged")

// File is one reading of a feed, unpacked.
type File struct {
	*bufio.Reader
	URL    *url.URL // that answered; nil for a file on disk
	Marked bool     // its first bytes settled the encoding, and it now reads as UTF-8
	Flaws  Flaws

	cut      error
	unpacker io.Closer
}

// NewFile fails past limit bytes, packed or unpacked.
func NewFile(r io.Reader, limit int64) (*File, error) {
	f := &File{}
	f.Reader = bufio.NewReaderSize(&capped{f, r, limit, tooLarge(fmt.Sprintf("larger than %d bytes", limit))}, 64<<10)
	unpacked, err := unpack.Download(f.Reader)
	if err != nil {
		return nil, f.failure(err)
	}
	if unpacked != nil {
		f.unpacker = unpacked
		f.Reader = bufio.NewReaderSize(&capped{f, unpacked, limit, tooLarge(fmt.Sprintf("larger than %d bytes when unpacked", limit))}, 64<<10)
	}
	head, _ := f.Peek(4) // an error comes again at the next read
	for _, m := range marks {
		if bytes.HasPrefix(head, []byte(m.prefix)) {
			f.Reader, f.Marked = bufio.NewReaderSize(m.encoding.NewDecoder().Reader(f.Reader), 64<<10), true
			return f, nil
		}
	}
	if f.Marked = bytes.HasPrefix(head, []byte("\ufeff")); f.Marked {
		_, _ = f.Discard(len("\ufeff"))
	}
	return f, nil
}

// Close frees the decompressor.
func (f *File) Close() {
	if f.unpacker != nil {
		f.unpacker.Close()
	}
}

// Declare reads the rest in the encoding that the file names, unless its first bytes have settled that.
func (f *File) Declare(label string) (known bool) {
	e, err := htmlindex.Get(label)
	if err != nil {
		e, err = ianaindex.IANA.Encoding(label)
	}
	if f.Marked || err != nil || e == nil || e == encoding.Replacement {
		return f.Marked
	}
	// A label that was legible as single bytes is not in UTF-16.
	if name, _ := htmlindex.Name(e); name != "utf-8" && name != "utf-16le" && name != "utf-16be" {
		f.Reader = bufio.NewReaderSize(e.NewDecoder().Reader(f.Reader), 64<<10)
	}
	f.Marked = true
	return true
}

// marks are the first bytes of wide encodings: a byte-order mark, or the "<" or "#" that
// begins a file. UTF-32 is first, as it begins like UTF-16.
var marks = []struct {
	prefix   string
	encoding encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.UseBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.UseBOM)},
	{"<\x00", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"#\x00", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\x00<", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	{"\x00#", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

type tooLarge string

func (e tooLarge) Error() string { return string(e) }

func (f *File) failure(err error) error {
	if _, ok := errors.AsType[tooLarge](err); ok {
		return err
	}
	if f.cut == nil {
		f.cut = fmt.Errorf("%w: %w", ErrCut, cause(err))
	}
	return f.cut
}

// capped fails with err after left bytes, where io.LimitReader would feign the end.
type capped struct {
	file *File
	r    io.Reader
	left int64
	err  error
}

func (c *capped) Read(p []byte) (int, error) {
	if c.left < 0 {
		return 0, c.err
	}
	n, err := c.r.Read(p)
	if c.left -= int64(n); c.left < 0 {
		return 0, c.err
	}
	if err != nil && !errors.Is(err, io.EOF) {
		c.left, c.err = -1, c.file.failure(err)
		return n, c.err
	}
	return n, err
}

// Flaws counts what was repaired or skipped, and keeps the first.
type Flaws struct {
	Count int
	Line  int
	Cause string // it holds no login
}

// Add notes a flaw.
func (f *Flaws) Add(line int, cause string) {
	if f.Count++; f.Count == 1 || line < f.Line {
		f.Line, f.Cause = line, cause
	}
}

// Nothing is the error for a file with nothing usable.
func (f *Flaws) Nothing(want string) error {
	if f.Count == 0 {
		return errors.New(want)
	}
	return fmt.Errorf("line %d: %s; %s", f.Line, f.Cause, want)
}

// Mend reads each byte that is not UTF-8 as Windows-1252, which includes Latin-1.
func Mend(text string) string {
	mended := make([]byte, 0, len(text))
	for len(text) > 0 {
		r, n := utf8.DecodeRuneInString(text)
		if n == 1 {
			r = charmap.Windows1252.DecodeByte(text[0])
		}
		mended, text = utf8.AppendRune(mended, r), text[n:]
	}
	return string(mended)
}
