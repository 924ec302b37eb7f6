package manifest

import (
	"fmt"
	"strings"
)

const maxAttributes = 128 // of one tag or element

// attributes is a tag's attribute list, without the quotes.
type attributes map[string]string

func parseAttributes(list string) (attributes, error) {
	attrs := attributes{}
	for {
		list = strings.TrimLeft(list, ", \t")
		if list == "" {
			return attrs, nil
		}
		name, rest, ok := strings.Cut(list, "=")
		if !ok {
			return attrs, nil
		}
		name = name[strings.LastIndexByte(name, ',')+1:] // Players skip words that have no value.
		var value string
		if quoted, isQuoted := strings.CutPrefix(strings.TrimSpace(rest), `"`); isQuoted {
			value, list, _ = strings.Cut(quoted, `"`)
		} else {
			value, list, _ = strings.Cut(rest, ",")
			value = strings.TrimSpace(value)
		}
		attrs[strings.ToUpper(strings.TrimSpace(name))] = value
		if len(attrs) > maxAttributes {
			return nil, fmt.Errorf("more than %d attributes", maxAttributes)
		}
	}
}

// size reads a number that is 0 when absent.
func (a attributes) size(name string) (int64, error) {
	if a[name] == "" {
		return 0, nil
	}
	n, err := leadingSize(a[name])
	if err != nil {
		return 0, fmt.Errorf("%s: %w", name, err)
	}
	return n, nil
}
