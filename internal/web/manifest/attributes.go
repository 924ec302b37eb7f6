package manifest

import (
	"errors"
	"fmt"
	"strings"
)

const (
	maxAttributes = 128  // of one tag or element
	maxVariables  = 1024 // of one playlist
)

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
		if !ok || strings.Contains(name, ",") {
			return nil, fmt.Errorf("attribute %.40q has no value", name)
		}
		var value string
		if quoted, isQuoted := strings.CutPrefix(strings.TrimSpace(rest), `"`); isQuoted {
			value, list, ok = strings.Cut(quoted, `"`)
			if !ok {
				return nil, fmt.Errorf("attribute %.40q lacks its closing quote", name)
			}
		} else {
			value, list, _ = strings.Cut(rest, ",")
			value = strings.TrimSpace(value)
		}
		attrs[strings.TrimSpace(name)] = value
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
	n, err := parseSize(a[name])
	if err != nil {
		return 0, fmt.Errorf("%s: %w", name, err)
	}
	return n, nil
}

// variable is an EXT-X-DEFINE. Its value is unknown if it comes from elsewhere.
type variable struct {
	value string
	known bool
}

func (p *playlist) define(attrs attributes) error {
	var name string
	var v variable
	switch {
	case attrs["NAME"] != "":
		name, v = attrs["NAME"], variable{attrs["VALUE"], true}
	case attrs["QUERYPARAM"] != "":
		name = attrs["QUERYPARAM"]
		if p.query == nil {
			p.query = p.base.Query()
		}
		v = variable{p.query.Get(name), p.query.Has(name)}
	case attrs["IMPORT"] != "":
		name = attrs["IMPORT"]
	default:
		return errors.New("needs NAME, IMPORT or QUERYPARAM")
	}
	p.variables[name] = v
	if len(p.variables) > maxVariables {
		return fmt.Errorf("more than %d variables", maxVariables)
	}
	return nil
}

// substitute replaces each {$name}. It returns "" if a value is unknown.
func (p *playlist) substitute(text string) (string, error) {
	var out strings.Builder
	for {
		before, rest, opened := strings.Cut(text, "{$")
		name, after, closed := strings.Cut(rest, "}")
		if !opened || !closed {
			return out.String() + text, nil
		}
		v, defined := p.variables[name]
		switch {
		case !defined:
			return "", fmt.Errorf("variable %.40q is not defined", name)
		case !v.known:
			return "", nil
		case out.Len()+len(v.value) > maxURL:
			return "", errLongURL
		}
		out.WriteString(before)
		out.WriteString(v.value)
		text = after
		// Text that resolving drops again, such as a fragment, costs time too.
		if err := p.addURL(v.value); err != nil {
			return "", err
		}
	}
}
