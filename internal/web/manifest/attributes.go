package manifest

import (
	"fmt"
	"iter"
	"strings"
	"unicode"
)

const maxAttributes = 128 // of one tag or element

// attributes is a tag's attribute list, without the quotes.
type attributes map[string]string

func parseAttributes(list string) (attributes, error) {
	attrs := attributes{}
	for a := range scanAttributes(list) {
		if attrs[a.name] = a.value; len(attrs) > maxAttributes {
			return nil, fmt.Errorf("more than %d attributes", maxAttributes)
		}
	}
	return attrs, nil
}

// scanned is one attribute, with its name in upper case, and the offset of its value in the list.
type scanned struct {
	name, value string
	at          int
}

func scanAttributes(list string) iter.Seq[scanned] {
	return func(yield func(scanned) bool) {
		for rest := list; ; {
			name, after, ok := strings.Cut(rest, "=")
			if !ok {
				return
			}
			name = name[strings.LastIndexByte(name, ',')+1:] // Players skip words that have no value.
			after, quoted := strings.CutPrefix(strings.TrimLeftFunc(after, unicode.IsSpace), `"`)
			a := scanned{name: strings.ToUpper(strings.TrimSpace(name)), at: len(list) - len(after)}
			if quoted {
				a.value, rest, _ = strings.Cut(after, `"`)
			} else {
				a.value, rest, _ = strings.Cut(after, ",")
				a.value = strings.TrimSpace(a.value)
			}
			if !yield(a) {
				return
			}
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
