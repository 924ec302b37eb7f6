package guide

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// marks are the first bytes that settle the encoding, whatever is declared:
// a byte-order mark or a wide "<". UTF-32 is first, as it begins like UTF-16.
var marks = []struct {
	prefix   string
	encoding encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.UseBOM)},
	{"\xef\xbb\xbf", unicode.UTF8BOM},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.UseBOM)},
	{"<\x00", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\x00<", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

// capped fails with err after left bytes, where io.LimitReader would feign the end.
type capped struct {
	r    io.Reader
	left int64
	err  error
}

func (c *capped) Read(p []byte) (int, error) {
	n, err := c.r.Read(p)
	c.left -= int64(n)
	if c.left < 0 {
		return 0, c.err
	}
	return n, err
}

// tokens streams the XML of a guide, whatever its packing and encoding.
type tokens struct {
	decoder *xml.Decoder
	budget  *capped // the decoder holds a whole token in memory
	limit   int64
}

func newTokens(r io.Reader, l limits) (*tokens, error) {
	in, err := unpack(r, l.bytes)
	if err != nil {
		return nil, err
	}
	head, err := in.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	budget := &capped{r: in, err: fmt.Errorf("a tag or text is longer than %d bytes", l.token)}
	decoder := xml.NewDecoder(budget)
	decoder.Entity = xml.HTMLEntity
	decoder.CharsetReader = declared
	for _, m := range marks {
		if bytes.HasPrefix(head, []byte(m.prefix)) {
			budget.r = m.encoding.NewDecoder().Reader(in)
			decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
			break
		}
	}
	return &tokens{decoder: decoder, budget: budget, limit: l.token}, nil
}

func unpack(r io.Reader, limit int64) (*bufio.Reader, error) {
	in := bufio.NewReader(&capped{r, limit, fmt.Errorf("larger than %d bytes", limit)})
	head, err := in.Peek(2)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if string(head) != "\x1f\x8b" {
		return in, nil
	}
	unzipped, err := gzip.NewReader(in)
	if err != nil {
		return nil, fmt.Errorf("damaged gzip header: %w", err)
	}
	return bufio.NewReader(&capped{unzipped, limit, fmt.Errorf("larger than %d bytes when unpacked", limit)}), nil
}

func declared(label string, r io.Reader) (io.Reader, error) {
	// A declaration that was legible as single bytes is not in UTF-16.
	if strings.HasPrefix(strings.ToLower(label), "utf-16") {
		return r, nil
	}
	e, err := htmlindex.Get(label)
	if err != nil {
		e, err = ianaindex.IANA.Encoding(label)
	}
	if err != nil || e == nil || e == encoding.Replacement {
		return nil, errors.New("unknown encoding; convert the guide to UTF-8")
	}
	return e.NewDecoder().Reader(r), nil
}

// next returns a token and the line where it begins, or that of the error.
func (t *tokens) next() (xml.Token, int, error) {
	t.budget.left = t.limit
	line, _ := t.decoder.InputPos()
	token, err := t.decoder.Token()
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		if syntax.Msg == "invalid UTF-8" {
			return nil, syntax.Line, errors.New(`invalid UTF-8; declare the encoding, as in <?xml version="1.0" encoding="ISO-8859-1"?>`)
		}
		return nil, syntax.Line, fmt.Errorf("bad XML: %.200q", syntax.Msg)
	}
	return token, line, err
}
