package manifest

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
)

const (
	maxElements = 200_000
	maxDepth    = 32
)

// element is an XML element that knows where it stood. A nil one is empty.
type element struct {
	name     string
	attrs    []xml.Attr
	children map[string][]*element
	text     []byte // kept for BaseURL only
	line     int
	span     span
}

func (e *element) attr(name string) string {
	if e != nil {
		for _, a := range e.attrs {
			if a.Name.Local == name && a.Name.Space == "" {
				return strings.TrimSpace(a.Value)
			}
		}
	}
	return ""
}

func (e *element) all(name string) []*element {
	if e == nil {
		return nil
	}
	return e.children[name]
}

func (e *element) child(name string) *element {
	if all := e.all(name); len(all) > 0 {
		return all[0]
	}
	return nil
}

// blame adds the element's place to an error.
func (e *element) blame(err error) error {
	return fmt.Errorf("line %d: %s: %w", e.line, e.name, err)
}

// chain is a list of elements, each of which inherits from those after it.
type chain []*element

// having returns the nearest element that sets an attribute, or nil.
func (c chain) having(name string) *element {
	for _, e := range c {
		if e.attr(name) != "" {
			return e
		}
	}
	return nil
}

func (c chain) attr(name string) string { return c.having(name).attr(name) }

// all returns the children so named of the nearest element that has any.
func (c chain) all(name string) []*element {
	for _, e := range c {
		if all := e.all(name); len(all) > 0 {
			return all
		}
	}
	return nil
}

// attribute parses an inherited attribute, or returns absent.
func attribute[T any](c chain, name string, absent T, parse func(string) (T, error)) (T, error) {
	e := c.having(name)
	if e == nil {
		return absent, nil
	}
	value, err := parse(e.attr(name))
	if err != nil {
		return absent, e.blame(fmt.Errorf("%s: %w", name, err))
	}
	return value, nil
}

// document is an MPD. Its spans count in text, which is UTF-8.
type document struct {
	root    *element
	text    []byte
	charset encoding.Encoding // of the original; nil for UTF-8
}

var declaredCharset = regexp.MustCompile(`^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"']*)["']`)

// charsetOf returns nil for UTF-8.
func charsetOf(body []byte) (encoding.Encoding, error) {
	switch string(body[:min(2, len(body))]) {
	case "\xff\xfe", "<\x00":
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), nil
	case "\xfe\xff", "\x00<":
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), nil
	}
	declared := declaredCharset.FindSubmatch(body[:min(256, len(body))])
	// A declaration of UTF-16 that can be read as ASCII is false, and common.
	if declared == nil || bytes.HasPrefix(bytes.ToLower(declared[1]), []byte("utf")) {
		return nil, nil
	}
	charset, err := htmlindex.Get(string(declared[1]))
	if err != nil && bytes.Contains(body, []byte("MPD")) {
		return nil, fmt.Errorf("line 1: unknown encoding %.40q", declared[1])
	}
	return charset, nil
}

func readDocument(body []byte) (d document, err error) {
	if d.charset, err = charsetOf(body); err != nil {
		return d, err
	}
	d.text = body
	if d.charset != nil {
		if d.text, err = d.charset.NewDecoder().Bytes(body); err != nil {
			return d, fmt.Errorf("decode the MPD: %w", err)
		}
	}
	if !bytes.HasPrefix(bytes.TrimLeft(d.text, byteOrderMark+" \t\r\n"), []byte("<")) {
		return d, ErrNotManifest
	}
	d.root, err = readTree(d.text)
	return d, err
}

func readTree(text []byte) (*element, error) {
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	var t tree
	for {
		line, _ := decoder.InputPos()
		start := int(decoder.InputOffset())
		token, err := decoder.Token()
		if err != nil && len(t.open) == 0 {
			return nil, ErrNotManifest
		}
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return nil, fmt.Errorf("line %d: bad XML: %.200q", syntax.Line, syntax.Msg)
		} else if err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
		switch token := token.(type) {
		case xml.StartElement:
			if err := t.push(&element{name: token.Name.Local, attrs: token.Attr, line: line, span: span{start: start}}); err != nil {
				return nil, err
			}
		case xml.CharData:
			if n := len(t.open); n > 0 && t.open[n-1].name == "BaseURL" {
				t.open[n-1].text = append(t.open[n-1].text, token...)
			}
		case xml.EndElement:
			e := t.open[len(t.open)-1]
			e.span.end = int(decoder.InputOffset())
			t.open = t.open[:len(t.open)-1]
			if len(t.open) == 0 {
				return e, nil
			}
		}
	}
}

// tree is a document being read.
type tree struct {
	open     []*element
	elements int
}

func (t *tree) push(e *element) error {
	t.elements++
	switch {
	case len(t.open) == 0 && e.name != "MPD":
		return ErrNotManifest
	case t.elements > maxElements:
		return e.blame(fmt.Errorf("more than %d elements", maxElements))
	case len(t.open) == maxDepth:
		return e.blame(fmt.Errorf("nested more than %d deep", maxDepth))
	case len(e.attrs) > maxAttributes:
		return e.blame(fmt.Errorf("more than %d attributes", maxAttributes))
	}
	for _, a := range e.attrs {
		if len(a.Value) > maxURL {
			return e.blame(fmt.Errorf("an attribute is longer than %d bytes", maxURL))
		}
	}
	if len(t.open) > 0 {
		parent := t.open[len(t.open)-1]
		if parent.children == nil {
			parent.children = map[string][]*element{}
		}
		parent.children[e.name] = append(parent.children[e.name], e)
	}
	t.open = append(t.open, e)
	return nil
}
