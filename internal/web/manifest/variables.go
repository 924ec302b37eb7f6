package manifest

import (
	"fmt"
	"strings"
)

const maxVariables = 1024 // of one playlist

// Imports is what a multivariant playlist has defined for its media playlists.
type Imports struct {
	Values map[string]string
	// Foreign says that the values may be another viewer's, so no key's URL is made of them.
	Foreign bool
}

// variable is an EXT-X-DEFINE. Its value is unknown if it comes from elsewhere.
type variable struct {
	value          string
	known, foreign bool
}

func (p *playlist) define(attrs attributes) error {
	switch {
	case attrs["NAME"] != "":
		p.variables[attrs["NAME"]] = variable{value: attrs["VALUE"], known: true}
	case attrs["QUERYPARAM"] != "":
		name := attrs["QUERYPARAM"]
		if p.query == nil {
			plain := *p.base
			plain.RawQuery = strings.ReplaceAll(plain.RawQuery, "+", "%2B") // which is no space here
			p.query = plain.Query()
		}
		p.variables[name] = variable{value: p.query.Get(name), known: p.query.Has(name)}
	case attrs["IMPORT"] != "":
		value, known := p.imports.Values[attrs["IMPORT"]]
		p.variables[attrs["IMPORT"]] = variable{value, known, p.imports.Foreign}
	}
	if len(p.variables) > maxVariables {
		return fmt.Errorf("more than %d variables", maxVariables)
	}
	return nil
}

// exports returns the values that are known, or nil.
func (p *playlist) exports() (values map[string]string) {
	for name, v := range p.variables {
		if v.known {
			if values == nil {
				values = map[string]string{}
			}
			values[strings.Clone(name)] = strings.Clone(v.value) // or they would keep their line alive
		}
	}
	return values
}

// isForeign reports whether a text needs a value that may be another viewer's.
func (p *playlist) isForeign(text string) bool {
	for _, rest := range strings.Split(text, "{$")[1:] {
		if name, _, _ := strings.Cut(rest, "}"); p.variables[name].foreign {
			return true
		}
	}
	return false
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
			p.leaveOut(fmt.Errorf("variable %.40q is not defined", name))
			return "", nil
		case !v.known:
			p.leaveOut(fmt.Errorf("variable %.40q is neither in the query nor in a multivariant playlist that has passed", name))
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
