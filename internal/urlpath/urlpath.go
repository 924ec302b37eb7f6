// Package urlpath finds the logins and tokens in a URL's path, by patterns such as /live/*/*/.
package urlpath

import (
	"fmt"
	"slices"
	"strings"
)

const maxElements = 32

// Pattern is the folders that a path begins with. A * is one that is a viewer's own, as is name*
// for one that begins so, and a ? is any that is not. It never covers a path's last element.
type Pattern []string

// Parse reads a pattern. Its errors do not repeat it: it may hold a password.
func Parse(text string) (Pattern, error) {
	fault := func(why string) (Pattern, error) {
		return nil, fmt.Errorf("a path pattern %s, as in \"/live/*/*/\"", why)
	}
	p := Pattern(strings.Split(strings.TrimSuffix(strings.TrimPrefix(text, "/"), "/"), "/"))
	switch {
	case !strings.HasPrefix(text, "/"):
		return fault("begins with /")
	case !slices.ContainsFunc(p, own):
		return fault("needs a * for each folder that does not change the video")
	case !strings.HasSuffix(text, "/") && !own(p[len(p)-1]) && strings.ContainsAny(p[len(p)-1], ".*"):
		return fault("names only folders, and no file")
	case len(p) > maxElements:
		return fault(fmt.Sprint("has at most ", maxElements, " folders"))
	}
	for _, element := range p {
		switch name := strings.TrimSuffix(element, "*"); {
		case element == "?":
		case element == "", name == ".", name == "..", strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' || r == '#' }):
			return fault("has folders that are written as in a URL")
		case strings.ContainsAny(name, "*?"):
			return fault("has a * only at the end of a folder's name, and a ? only in place of one")
		}
	}
	return p, nil
}

func own(element string) bool { return strings.HasSuffix(element, "*") }

func fits(element, folder string) bool {
	if start, ok := strings.CutSuffix(element, "*"); ok || element == "?" {
		return folder != "" && (!ok || strings.HasPrefix(folder, start))
	}
	return element == folder
}

// Match reports whether a path, as it is written in a URL, begins with p's folders.
func (p Pattern) Match(path string) bool {
	rest, ok := strings.CutPrefix(path, "/")
	for _, element := range p {
		folder, after, more := strings.Cut(rest, "/")
		if !more || !fits(element, folder) {
			return false
		}
		rest = after
	}
	return ok
}

// Replace returns a path that p matches, with what a function gives for each of the viewer's own folders.
func (p Pattern) Replace(path string, with func(folder string) string) string {
	parts := strings.SplitN(path, "/", len(p)+2)
	for i, element := range p {
		if own(element) {
			parts[i+1] = with(parts[i+1])
		}
	}
	return strings.Join(parts, "/")
}

// Readings returns the patterns for a viewer's paths, which have a prefix where the origin's have a folder.
// P may be written for either. The longest comes first, and there is none if p can match neither.
func (p Pattern) Readings(folder, prefix string) (readings []Pattern) {
	for _, loosely := range []bool{false, true} {
		for _, from := range []string{folder, prefix} {
			if moved, ok := p.move(from, prefix, loosely); ok {
				readings = append(readings, moved)
			}
		}
		if readings != nil {
			break
		}
	}
	slices.SortFunc(readings, func(a, b Pattern) int { return len(b) - len(a) })
	return slices.CompactFunc(readings, slices.Equal)
}

// move returns the pattern for paths that begin with one folder in place of another. Loosely lets a * or a ? stand for that.
func (p Pattern) move(from, to string, loosely bool) (_ Pattern, ok bool) {
	old := strings.Split(from, "/")[1:]
	if len(old) >= len(p) || !slices.EqualFunc(p[:len(old)], old, func(a, b string) bool { return a == b || loosely && fits(a, b) }) {
		return nil, false
	}
	moved := slices.Concat(strings.Split(to, "/")[1:], p[len(old):])
	return moved, slices.ContainsFunc(moved, own)
}

func (p Pattern) String() string { return "/" + strings.Join(p, "/") + "/" }
