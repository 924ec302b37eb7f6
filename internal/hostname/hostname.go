// Package hostname matches hosts against patterns such as *.cdn.example, edge*.example:8080 or 192.0.2.*.
package hostname

import (
	"fmt"
	"net/netip"
	"path"
	"regexp"
	"strconv"
	"strings"
)

const maxBytes = 253

var (
	labels  = regexp.MustCompile(`^[a-z0-9_*-]+(\.[a-z0-9_*-]+)*$`)
	numbers = regexp.MustCompile(`^[0-9]+(\.[0-9*]+){3}$`)
)

// Pattern is a host, with or without a port. A leading "*." stands for one label
// or more, and any other * for part or all of one. The zero value matches nothing.
type Pattern struct {
	name, port string
	address    bool // it matches only IPv4 addresses
}

// Parse reads a pattern, in any letter case.
func Parse(text string) (Pattern, error) {
	var p Pattern
	p.name, p.port = split(text)
	if strings.ContainsAny(text, "/@?#") {
		return Pattern{}, fmt.Errorf("%q is not a host alone, such as \"*.cdn.example\"", text)
	}
	if n, err := strconv.ParseUint(p.port, 10, 16); p.port != "" && (err != nil || n == 0 || p.port[0] == '0') || strings.HasSuffix(text, ":") && !strings.HasSuffix(p.name, ":") {
		return Pattern{}, fmt.Errorf("the port of %q is not a number from 1 to 65535", text)
	}
	if a, err := netip.ParseAddr(p.name); err == nil && a.Zone() == "" {
		p.name = a.String()
		return p, nil
	}
	p.address = numbers.MatchString(p.name)
	switch {
	case len(p.name) > maxBytes, !labels.MatchString(p.name), strings.Contains(p.name, "**"):
		return Pattern{}, fmt.Errorf("%q is not a host's name or address, such as \"video.example.edu\" or \"*.cdn.example\"", text)
	case !p.address && strings.Contains(p.name[strings.LastIndexByte(p.name, '.')+1:], "*"):
		return Pattern{}, fmt.Errorf("%q would match anybody's host; end it with a domain, as in \"*.cdn.example\"", text)
	}
	return p, nil
}

// split returns the name in lower case, without brackets or a last dot.
func split(host string) (name, port string) {
	name = host
	if i := strings.LastIndexByte(host, ':'); i >= 0 && (strings.IndexByte(host, ':') == i || host[0] == '[' && host[i-1] == ']') {
		name, port = host[:i], host[i+1:]
	}
	if strings.HasPrefix(name, "[") && strings.HasSuffix(name, "]") && strings.Contains(name, ":") {
		name = name[1 : len(name)-1]
	}
	return strings.TrimSuffix(strings.ToLower(name), "."), port
}

// Match reports whether a host, as in a URL or a Host header, is one of p's. A pattern
// without a port takes any. One with a port needs it spelt out, so add a scheme's default first.
func (p Pattern) Match(host string) bool {
	name, port := split(host)
	switch {
	case p.name == "", p.port != "" && port != p.port:
		return false
	case !p.Wild():
		return name == p.name
	case len(name) > maxBytes, strings.ContainsFunc(name, foreign):
		return false
	case p.address:
		if _, err := netip.ParseAddr(name); err != nil {
			return false
		}
	}
	for pattern := p.name; ; {
		i, j := strings.LastIndexByte(pattern, '.'), strings.LastIndexByte(name, '.')
		if ok, _ := path.Match(pattern[i+1:], name[j+1:]); !ok || j == len(name)-1 {
			return false
		}
		if i < 0 || j < 0 {
			return i < 0 && (j < 0 || pattern == "*")
		}
		pattern, name = pattern[:i], name[:j]
	}
}

func foreign(r rune) bool {
	return (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '.' && r != '-' && r != '_'
}

// Wild reports whether p has a wildcard.
func (p Pattern) Wild() bool { return strings.Contains(p.name, "*") }

// Port is "" if any will do.
func (p Pattern) Port() string { return p.port }

// Narrower reports whether p should win over another pattern that matches the same host.
func (p Pattern) Narrower(other Pattern) bool {
	if p.name == "" || other.name == "" || p.Wild() == other.Wild() {
		return len(p.name)+len(p.port) > len(other.name)+len(other.port)
	}
	return other.Wild()
}

func (p Pattern) String() string {
	switch {
	case p.port == "":
		return p.name
	case strings.Contains(p.name, ":"):
		return "[" + p.name + "]:" + p.port
	}
	return p.name + ":" + p.port
}
