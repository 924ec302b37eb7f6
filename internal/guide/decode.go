package guide

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html"

	"slwcache/internal/feed"
)

// maxRewinds bounds the work of reading again what unclosed quotes and comments swallowed.
const maxRewinds = 1000

var (
	declaration  = regexp.MustCompile(`<\?xml[^>]*encoding\s*=\s*["']([^"'>]+)`)
	reference    = regexp.MustCompile(`^&(#\d+|#[xX][0-9A-Fa-f]+|\w+);`)
	entryStart   = []byte("<programme ")
	literalStart = []byte("<![CDATA[")
)

// tokens streams the tags and texts of a guide. It uses HTML's tokenizer, which goes on where XML's must give up.
type tokens struct {
	*html.Tokenizer
	file    *feed.File
	again   []byte // to be read before the rest of the file
	rewinds int
	limit   int
	line    int // where the token begins
	lines   int // that it ends
}

func newTokens(f *feed.File, limit int) *tokens {
	head, _ := f.Peek(256) // an error comes again at the next read
	if m := declaration.FindSubmatch(head); m != nil && !f.Declare(string(m[1])) {
		f.Flaws.Add(1, "an unknown encoding is read as UTF-8")
	}
	t := &tokens{file: f, limit: limit, line: 1}
	t.restart()
	return t
}

func (t *tokens) restart() {
	t.Tokenizer = html.NewTokenizer(t)
	t.AllowCDATA(true)
	t.SetMaxBuf(t.limit)
}

func (t *tokens) Read(p []byte) (int, error) {
	if len(t.again) == 0 {
		return t.file.Read(p)
	}
	n := copy(p, t.again)
	t.again = t.again[n:]
	return n, nil
}

func (t *tokens) flaw(cause string) { t.file.Flaws.Add(t.line, cause) }

// next returns html.ErrorToken at the end, when Err says why.
func (t *tokens) next() html.TokenType {
	for {
		t.line += t.lines
		t.NextIsNotRawText() // as HTML's <title> would be
		kind := t.Next()
		raw := t.Raw()
		long := errors.Is(t.Err(), html.ErrBufferExceeded)
		switch at := swallowed(raw); {
		case at > 0 && t.rewinds < maxRewinds:
			t.rewinds++
			t.flaw("a tag, a quote or a comment is not closed")
			t.lines = countLines(raw[:at])
			t.again = slices.Concat(raw[at:], t.Buffered(), t.again)
		case long:
			t.flaw(fmt.Sprintf("a tag or text is longer than %d bytes", t.limit))
			t.lines = countLines(raw)
			t.again = slices.Concat(t.Buffered(), t.again)
		default:
			t.lines = countLines(raw)
			if kind != html.CommentToken && kind != html.DoctypeToken && kind != html.ErrorToken {
				t.check(raw, kind)
			}
			return kind
		}
		t.restart()
	}
}

func countLines(raw []byte) int {
	if n := bytes.Count(raw, []byte("\n")); n > 0 {
		return n
	}
	return bytes.Count(raw, []byte("\r"))
}

// swallowed returns where a programme begins inside a token, or 0.
func swallowed(raw []byte) int {
	if len(raw) == 0 || bytes.HasPrefix(raw, []byte("<!--")) && bytes.HasSuffix(raw, []byte("-->")) {
		return 0
	}
	return bytes.Index(raw[1:], entryStart) + 1
}

// check counts what XML forbids, and the tokenizer or clean repairs.
func (t *tokens) check(raw []byte, kind html.TokenType) {
	if !utf8.Valid(raw) {
		t.flaw(`bytes that are not UTF-8 are read as Latin-1; declare the encoding, as in <?xml version="1.0" encoding="windows-1251"?>`)
	}
	literal := bytes.HasPrefix(raw, literalStart)
	for i, b := range raw {
		switch {
		case b < ' ' && b != '\n' && b != '\r' && b != '\t':
			t.flaw("a control character")
			return
		case literal:
		case b == '<' && kind == html.TextToken:
			t.flaw("a bare <")
			return
		case b == '&' && !isReference(raw[i:min(len(raw), i+40)]):
			t.flaw("a bare & or an unknown entity")
			return
		}
	}
}

func isReference(text []byte) bool {
	found := reference.Find(text)
	return found != nil && !strings.HasSuffix(html.UnescapeString(string(found)), ";")
}

// text leaves the entities of a CDATA section as they are, which Text does not.
func (t *tokens) text() []byte {
	if inside, literal := bytes.CutPrefix(t.Raw(), literalStart); literal {
		return bytes.TrimSuffix(inside, []byte("]]>"))
	}
	return t.Text()
}

// attributes returns the values of a tag's attributes, in the order of names.
func (t *tokens) attributes(names ...string) (values [3]string) {
	for more := true; more; {
		var name, value []byte
		name, value, more = t.TagAttr()
		if i := slices.Index(names, string(name)); i >= 0 && values[i] == "" {
			values[i] = strings.Join(strings.Fields(clean(value)), " ")
		}
	}
	return values
}

func (t *tokens) failure() error {
	if err := t.Err(); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

// clean returns text that XML can hold.
func clean(raw []byte) string {
	text := string(bytes.TrimSpace(raw))
	if !utf8.ValidString(text) {
		text = feed.Mend(text)
	}
	return strings.Map(func(r rune) rune {
		if r < ' ' && r != '\n' && r != '\t' || r >= 0x7f && r <= 0x9f || r == 0xfffe || r == 0xffff {
			return -1
		}
		return r
	}, text)
}
