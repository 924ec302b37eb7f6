package config

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"slwcache/internal/redact"
)

// maxKeyLength bounds the search for the nearest key, and what an error repeats.
const maxKeyLength = 64

// section is the top of a config file, or one of its [[tables]].
type section struct {
	name     string // "" for the top
	place    string // of its header
	keys     map[string]*value
	required string
	places   places
}

// document walks TOML's syntax tree, since a decoder would forget the line that
// each value came from.
type document struct {
	path   string
	text   []byte
	top    section
	tables map[string]func() section // each call adds one
	opened []section
	names  *map[string]string
}

func (d *document) read(top section, tables map[string]func() section) error {
	d.top, d.tables = top, tables
	if err := d.checkSyntax(); err != nil {
		return err
	}
	var parser unstable.Parser
	parser.Reset(d.text)
	for current := top; parser.NextExpression(); {
		var err error
		if node := parser.Expression(); node.Kind == unstable.KeyValue {
			err = d.set(current, node)
		} else {
			current, err = d.header(node)
		}
		if err != nil {
			return err
		}
	}
	for _, s := range d.opened {
		if s.places[s.required] == "" {
			return fmt.Errorf("%s: this [[%s]] has no %s", s.place, s.name, s.required)
		}
	}
	return parser.Error()
}

func (d *document) checkSyntax() error {
	err := toml.Unmarshal(d.text, new(map[string]any))
	if err == nil {
		return nil
	}
	place := d.path
	if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, column := bad.Position()
		place = fmt.Sprintf("%s:%d", d.path, line)
		if r := d.runeAt(line, column); r > unicode.MaxASCII {
			return fmt.Errorf("%s: not valid TOML: %#U stands outside quotes; retype the line with plain spaces and quotes", place, r)
		}
	}
	reason, advice := redact.Text(strings.TrimPrefix(err.Error(), "toml: ")), `write key = value, with text in quotes, as in memory = "1GiB" or lan = ["eth1", "eth2"]`
	if strings.Contains(reason, "already") { // the library has no type for this error
		advice = "set each key and [table] once"
	}
	return fmt.Errorf("%s: not valid TOML (%s); %s", place, reason, advice)
}

// runeAt counts lines and bytes from 1, and returns 0 outside the text.
func (d *document) runeAt(line, column int) (r rune) {
	if lines := bytes.Split(d.text, []byte("\n")); line >= 1 && line <= len(lines) && column >= 1 && column <= len(lines[line-1]) {
		r, _ = utf8.DecodeRune(lines[line-1][column-1:])
	}
	return r
}

// keyOf returns the key of a header or of a key and value, and where it stands.
func (d *document) keyOf(node *unstable.Node) (key, place string) {
	var parts []string
	var offset uint32
	for it := node.Key(); it.Next(); {
		parts, offset = append(parts, string(it.Node().Data)), it.Node().Raw.Offset
	}
	return strings.Join(parts, "."), fmt.Sprintf("%s:%d", d.path, 1+bytes.Count(d.text[:offset], []byte("\n")))
}

func clipped(key string) string { return key[:min(len(key), maxKeyLength)] }

func (d *document) header(node *unstable.Node) (section, error) {
	name, place := d.keyOf(node)
	switch name = clipped(name); {
	case name == namesKey && node.Kind == unstable.Table:
		return section{name: namesKey}, nil
	case name == namesKey:
		return section{}, fmt.Errorf("%s: write [%s], with one bracket", place, name)
	case d.top.keys[name] != nil:
		return section{}, fmt.Errorf("%s: %s is a key and no table; write %s = ... at the top of the file", place, name, name)
	case d.tables[name] == nil:
		return section{}, fmt.Errorf("%s: unknown table %q; the nearest is %s", place, name, d.nearestTable(name))
	case node.Kind != unstable.ArrayTable:
		return section{}, fmt.Errorf("%s: write [[%s]], with two brackets: there may be several", place, name)
	}
	return d.open(name, place)
}

func (d *document) nearestTable(wrong string) string {
	name := nearest(wrong, append(slices.Collect(maps.Keys(d.tables)), namesKey))
	if name == namesKey {
		return "[" + name + "]"
	}
	return "[[" + name + "]]"
}

func (d *document) open(name, place string) (section, error) {
	if len(d.opened) == maxTables {
		return section{}, fmt.Errorf("%s: more than %d tables", place, maxTables)
	}
	s := d.tables[name]()
	s.name, s.place = name, place
	d.opened = append(d.opened, s)
	return s, nil
}

func (d *document) set(s section, node *unstable.Node) error {
	key, place := d.keyOf(node)
	id, dotted := strings.CutPrefix(key, namesKey+".")
	switch {
	case s.name == namesKey, s.name == "" && dotted:
		return d.setName(id, place, node.Value())
	case s.name == "" && key == namesKey && node.Value().Kind == unstable.InlineTable:
		return d.setAll(section{name: namesKey}, node.Value())
	case s.name == "" && d.tables[key] != nil:
		return d.setInline(key, place, node.Value())
	case s.keys[key] == nil:
		return fmt.Errorf("%s: %s", place, d.misplaced(s, clipped(redact.Text(key))))
	}
	s.places[key] = place + ": " + key
	if err := s.keys[key].decode(node.Value(), filepath.Dir(d.path)); err != nil {
		return s.places.blame(key, err)
	}
	return nil
}

func (d *document) setAll(s section, inline *unstable.Node) (err error) {
	for keys := inline.Children(); err == nil && keys.Next(); {
		err = d.set(s, keys.Node())
	}
	return err
}

func (d *document) setName(id, place string, node *unstable.Node) error {
	if d.top.keys[id] != nil {
		return fmt.Errorf("%s: %s is no channel; move it above the first table", place, id)
	}
	var name string
	err := asText(&name).decode(node, "")
	if err == nil {
		err = addName(d.names, id, name)
	}
	if err != nil {
		return fmt.Errorf("%s: %s: %w", place, namesKey, err)
	}
	return nil
}

// setInline reads tables written as name = [{...}, {...}].
func (d *document) setInline(name, place string, list *unstable.Node) error {
	if !isListOf(list, unstable.InlineTable) {
		return fmt.Errorf("%s: %s is a table; write [[%s]] on a line, and its %s = \"...\" below", place, name, name, d.tables[name]().required)
	}
	for tables := list.Children(); tables.Next(); {
		s, err := d.open(name, place)
		if err == nil {
			err = d.setAll(s, tables.Node())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// misplaced explains a key that s does not have. It spoils the config.
func (d *document) misplaced(s section, key string) string {
	known := slices.Collect(maps.Keys(s.keys))
	if s.name != "" {
		if d.top.keys[key] != nil {
			return fmt.Sprintf("%s is no key of [[%s]]; move it above the first table", key, s.name)
		}
		return fmt.Sprintf("unknown key %q in [[%s]]; the nearest is %q", key, s.name, nearest(key, known))
	}
	inOrigin := d.tables["origin"]().keys
	best := nearest(key, slices.Concat(known, slices.Collect(maps.Keys(inOrigin)), slices.Collect(maps.Keys(d.tables))))
	switch {
	case inOrigin[best] != nil:
		return fmt.Sprintf("unknown key %q; the nearest is %q, which belongs under [[origin]]", key, best)
	case d.tables[best] != nil:
		return fmt.Sprintf("unknown key %q; the nearest is the table [[%s]]", key, best)
	}
	return fmt.Sprintf("unknown key %q; the nearest is %q", key, best)
}
