package config

import (
	"encoding/csv"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"slwcache/internal/units"
)

// value reads one setting into its field. Its errors say what the setting should look like.
type value struct {
	// parse takes what a variable holds, or what each use of a flag gave.
	parse func(uses []string) error
	// decode takes a value of the config file, which lies in folder.
	decode func(node *unstable.Node, folder string) error
	// text differs between values that differ, and is "" for an unset one.
	text func() string
	// take copies the same setting of another config, by its field.
	take  func(other value)
	field any

	kind       string   // for a flag's help
	choices    []string // likewise
	unset      string   // what help says that "" stands for
	ifRepeated string   // refuses a flag whose second use would silently undo its first
}

const boolKind = "bool"

func bound[T any](to *T, v value) value {
	v.field, v.take = to, func(other value) { *to = *other.field.(*T) }
	return v
}

func (v value) once(ifRepeated string) value {
	v.ifRepeated = ifRepeated
	return v
}

func (v value) showing(unset string) value {
	v.unset = unset
	return v
}

// asParsed is one value, in the file with or without quotes.
func asParsed[T comparable](to *T, parse func(string) (T, error)) value {
	set := func(text string) (err error) {
		*to, err = parse(strings.TrimSpace(text))
		return err
	}
	return bound(to, value{
		kind:   "string",
		parse:  func(uses []string) error { return set(uses[len(uses)-1]) },
		decode: func(node *unstable.Node, _ string) error { return set(string(node.Data)) },
		text: func() string {
			if *to == *new(T) {
				return ""
			}
			return fmt.Sprint(*to)
		},
	})
}

// only refuses a value of the file that has none of the kinds.
func (v value) only(advice string, kinds ...unstable.Kind) value {
	decode := v.decode
	v.decode = func(node *unstable.Node, folder string) error {
		if !slices.Contains(kinds, node.Kind) {
			return errors.New(advice)
		}
		return decode(node, folder)
	}
	return v
}

func asText(to *string) value {
	return asParsed(to, func(text string) (string, error) { return text, nil }).only("give text, in quotes", unstable.String)
}

// asChoice takes the old spellings too, but offers only the choices. It leaves a wrong word in the file to Validate.
func asChoice(to *string, choices []string, oldSpellings ...string) value {
	v := asText(to)
	v.kind, v.choices = "NAME", choices
	v.parse = asParsed(to, func(text string) (string, error) {
		if !slices.Contains(choices, text) && !slices.Contains(oldSpellings, text) {
			return "", fmt.Errorf("choose one of %s", strings.Join(choices, ", "))
		}
		return text, nil
	}).parse
	return v
}

// asPath is a file's name. In a config it starts from the config's own folder.
func asPath(to *string) value {
	v := asText(to)
	v.decode = func(node *unstable.Node, folder string) error {
		err := asText(to).decode(node, folder)
		if err == nil && *to != "" && !filepath.IsAbs(*to) {
			*to = filepath.Join(folder, *to)
		}
		return err
	}
	return v
}

func asPathOrURL(to *string) value {
	v := asText(to)
	v.decode = func(node *unstable.Node, folder string) error {
		if isURL(string(node.Data)) {
			return asText(to).decode(node, folder)
		}
		return asPath(to).decode(node, folder)
	}
	return v
}

func asSize(to *int64) value {
	v := asParsed(to, units.ParseSize).only(`give a size in quotes, such as "512MiB"`, unstable.String, unstable.Integer)
	v.kind = "SIZE"
	v.text = func() string {
		if *to == 0 {
			return ""
		}
		return units.ExactSize(*to)
	}
	return v
}

func asBool(to *bool) value {
	v := asParsed(to, func(text string) (bool, error) {
		on, err := strconv.ParseBool(text)
		if err != nil {
			return false, errors.New("give true or false")
		}
		return on, nil
	}).only("give true or false, without quotes", unstable.Bool)
	v.kind = boolKind
	return v
}

func parsePort(text string) (uint16, error) {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return 0, errors.New("give a port from 1 to 65535, or 0 for any")
	}
	return uint16(port), nil
}

// asItems is a list: in a flag or variable, one line of CSV.
func asItems[T ~[]string | ~[]netip.Prefix | ~map[string]string](to *T, parse func(items []string) (T, error), example string) value {
	set := func(items []string) (err error) {
		*to, err = parse(items)
		return err
	}
	return bound(to, value{
		kind: "strings",
		text: func() string {
			if len(*to) == 0 {
				return ""
			}
			return fmt.Sprintf("%q", *to)
		},
		parse: func(uses []string) error {
			items, err := splitItems(uses)
			if err != nil {
				return err
			}
			return set(items)
		},
		decode: func(node *unstable.Node, _ string) error {
			if !isListOf(node, unstable.String) {
				return errors.New("give a list, such as " + example)
			}
			var items []string
			for it := node.Children(); it.Next(); {
				items = append(items, strings.TrimSpace(string(it.Node().Data)))
			}
			return set(items)
		},
	})
}

func splitItems(uses []string) (items []string, err error) {
	for _, use := range uses {
		reader := csv.NewReader(strings.NewReader(use))
		reader.TrimLeadingSpace, reader.FieldsPerRecord = true, -1
		lines, err := reader.ReadAll()
		if err != nil {
			return nil, errors.New(`separate items with commas, and put all of an item that holds one in double quotes`)
		}
		for _, item := range slices.Concat(lines...) {
			items = append(items, strings.TrimSpace(item))
		}
	}
	return items, nil
}

func asList(to *[]string, example string) value {
	return asItems(to, func(items []string) ([]string, error) { return items, nil }, example)
}

// orOne lets the file give a list as one text, written as for the flag.
func (v value) orOne() value {
	decode := v.decode
	v.decode = func(node *unstable.Node, folder string) error {
		if node.Kind == unstable.String {
			return v.parse([]string{string(node.Data)})
		}
		return decode(node, folder)
	}
	return v
}

func asInterfaces(to *[]string) value { return asList(to, `["eth1", "eth2"]`).orOne() }

func asNetworks(to *[]netip.Prefix) value {
	return asItems(to, parseNetworks, `["10.9.0.0/16"]`).orOne()
}

func isListOf(list *unstable.Node, kind unstable.Kind) bool {
	for items := list.Children(); items.Next(); {
		if items.Node().Kind != kind {
			return false
		}
	}
	return list.Kind == unstable.Array
}
