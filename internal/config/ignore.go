package config

import (
	"fmt"
	"strings"

	"slwcache/internal/hostname"
	"slwcache/internal/redact"
	"slwcache/internal/urlpath"
)

const (
	examplePaths   = `["/live/*/*/"]`
	exampleCookies = `["_ga", "_ga_*"]`
)

func checkHost(host string) error {
	p, err := hostname.Parse(host)
	if err != nil || p.Port() != "" {
		return fmt.Errorf("%q is not a host's name or address alone, such as \"video.example.edu\" or \"*.cdn.example\"", host)
	}
	return nil
}

// checkIgnored checks what keys are to leave out, for an origin at a folder that viewers reach under a prefix.
func checkIgnored(at places, parameters, paths, cookies []string, folder, prefix string) error {
	for _, name := range parameters {
		if name == "" || strings.ContainsAny(name, "?&=,* ") {
			if before, _, ok := strings.Cut(name, "="); ok {
				name = before + "=" + redact.Mark
			}
			return at.blamef("ignore_query", "%q is not the name of one query parameter, such as \"token\"", name)
		}
	}
	for _, text := range paths {
		p, err := urlpath.Parse(text)
		if err != nil {
			return at.blame("ignore_path", err)
		}
		if p.Readings(strings.TrimSuffix(folder, "/"), strings.TrimSuffix(prefix, "/")) == nil {
			return at.blamef("ignore_path", "a pattern can match no request: begin it with the origin's own folder or with its prefix")
		}
	}
	for _, name := range cookies {
		if name == "" || strings.ContainsAny(strings.TrimSuffix(name, "*"), ";=,* \t") {
			name, _, _ = strings.Cut(name, "=") // its value may be a secret
			return at.blamef("ignore_cookies", "give the name of one cookie alone, such as \"_ga\" or \"_ga_*\", at %q", name)
		}
	}
	return nil
}
