package httpfront

import (
	"fmt"
	"slices"
	"strings"

	"slwcache/internal/admin"
	"slwcache/internal/config"
	"slwcache/internal/repeats"
	"slwcache/internal/units"
)

// ignoredQuery returns what ignore_query already has for the tokens' hosts, or nil.
func ignoredQuery(tokens []admin.Token, setup *config.HTTPSetup) (byHost map[string][]string) {
	for _, t := range tokens {
		if names := valuesOf(setup, repeats.Finding{Host: t.Host, Intercepted: t.Intercepted, Setting: repeats.Query}); names != nil {
			if byHost == nil {
				byHost = map[string][]string{}
			}
			byHost[t.Host] = names
		}
	}
	return byHost
}

// adviceOnTokens gives each host one line that can take the place of its own, since a table may have a key only once.
func adviceOnTokens(h *admin.HTTP) (advice []admin.Advice) {
	var hosts []string
	tokens := map[string][]admin.Token{}
	for _, t := range h.Tokens {
		if slices.Contains(h.IgnoredQuery[t.Host], t.Name) { // since a reload
			continue
		}
		if tokens[t.Host] == nil {
			hosts = append(hosts, t.Host)
		}
		tokens[t.Host] = append(tokens[t.Host], t)
	}
	for _, host := range hosts {
		advice = append(advice, adviceOn(tokens[host], h.IgnoredQuery[host]))
	}
	return advice
}

// adviceOn says how to keep one host's query parameters, the costliest first, from splitting the cache.
func adviceOn(tokens []admin.Token, ignored []string) admin.Advice {
	t, names := tokens[0], make([]string, len(tokens))
	for i, token := range tokens {
		names[i] = token.Name
	}
	parameter, splits, it := "parameter", "splits", "it"
	if len(names) > 1 {
		parameter, splits, it = "parameters", "split", "them"
	}
	condition := "If viewers may have this video without the origin checking " + it + ", "
	lines := []string{fmt.Sprintf("The query %s %s %s the cache for %s: %s fetches (%s) brought bytes that had come before.",
		parameter, tomlStrings(names), splits, tomlString(t.Host), units.Count(t.Repeats), units.Bytes(t.Bytes))}
	if t.Intercepted {
		lines = append(lines, condition+"add to the config:", "    [[intercepted]]", "    host = "+tomlString(t.Host))
	} else {
		lines = append(lines, condition+"name "+it+" with --ignore-query, or under its [[origin]]:")
	}
	return admin.Advice{
		Title: "The same video was fetched again under another address", Cause: t.Host + " varies the " + parameter + " “" + strings.Join(names, "”, “") + "”",
		Bytes: t.Bytes, Lines: append(lines, "    ignore_query = ["+tomlStrings(slices.Concat(ignored, names))+"]"),
	}
}

func tomlStrings(texts []string) string {
	quoted := make([]string, len(texts))
	for i, text := range texts {
		quoted[i] = tomlString(text)
	}
	return strings.Join(quoted, ", ")
}
