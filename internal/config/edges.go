package config

import (
	"fmt"
	"strings"

	"golang.org/x/net/publicsuffix"

	"slwcache/internal/hostname"
)

const exampleEdges = `["*.cdn.example", "192.0.2.7:8080"]`

// parseEdges refuses a wildcard under which anybody can have a host: all edges share their files.
func (o Origin) parseEdges() (edges []hostname.Pattern, err error) {
	for _, text := range o.Edges {
		p, err := hostname.Parse(text)
		if err != nil {
			return nil, o.places.blame("edges", err)
		}
		name, _, _ := strings.Cut(p.String(), ":")
		_, domain, _ := strings.Cut(name[strings.LastIndexByte(name, '*')+1:], ".")
		if suffix, listed := publicsuffix.PublicSuffix("x." + domain); p.Wild() && suffix == domain && (listed || strings.Contains(domain, ".")) {
			return nil, o.places.blame("edges", fmt.Errorf("anybody can have a host under %s, and could then replace the origin's video; name the hosts in %q more closely", domain, text))
		}
		edges = append(edges, p)
	}
	return edges, nil
}
