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

// splitsOf returns one split for each host and setting.
func splitsOf(findings []repeats.Finding, setup *config.HTTPSetup) (splits []admin.Split) {
	for _, f := range findings {
		has := valuesOf(setup, f)
		if slices.Contains(has, f.Value) {
			continue
		}
		i := slices.IndexFunc(splits, func(s admin.Split) bool {
			return s.Host == f.Host && s.Intercepted == f.Intercepted && s.Setting == string(f.Setting)
		})
		if i < 0 {
			splits = append(splits, admin.Split{Host: f.Host, Intercepted: f.Intercepted, Setting: string(f.Setting), Values: has, Repeats: f.Repeats, Bytes: f.Bytes})
			i = len(splits) - 1
		}
		splits[i].Values = slices.Insert(splits[i].Values, placeOf(f.Value, splits[i].Values), f.Value)
	}
	return splits
}

// placeOf says where a new value goes. The first pattern that matches is used, so it goes
// first, but one for any folder must not take the paths of those that name theirs.
func placeOf(value string, values []string) int {
	anyFolder := func(pattern string) bool { return strings.HasPrefix(pattern, "/*/") }
	if !anyFolder(value) {
		return 0
	}
	if i := slices.IndexFunc(values, anyFolder); i >= 0 {
		return i
	}
	return len(values)
}

// valuesOf returns what the config already has for a finding's host and setting.
func valuesOf(setup *config.HTTPSetup, f repeats.Finding) (values []string) {
	for _, s := range setup.Sites {
		if !f.Intercepted && strings.EqualFold(s.Base.Hostname(), f.Host) {
			values = append(values, map[repeats.Setting][]string{repeats.Query: s.IgnoreQuery, repeats.Path: s.IgnorePath, repeats.Cookies: s.IgnoreCookies}[f.Setting]...)
		}
	}
	for _, s := range setup.Intercepted {
		if f.Intercepted && strings.EqualFold(s.Host, f.Host) {
			values = append(values, map[repeats.Setting][]string{repeats.Query: s.IgnoreQuery, repeats.Path: s.IgnorePath, repeats.Cookies: s.IgnoreCookies, repeats.Wildcard: {f.Host}}[f.Setting]...)
		}
	}
	return values
}

// adviceOnSplit says how to keep folders, cookies or hosts from splitting the cache.
func adviceOnSplit(s admin.Split) admin.Advice {
	what, condition, setting := "Host names", "If all of these hosts serve the same video, ", repeats.Setting(s.Setting)
	switch setting {
	case repeats.Path:
		what, condition = "Folders in the path", "If each * stands for a login or a token, and for no channel, "
	case repeats.Cookies:
		what, condition = "Cookies", "If viewers may have this video without the origin checking them, "
	}
	lines := []string{fmt.Sprintf("%s split the cache for %s: %s fetches (%s) brought bytes that had come before.",
		what, tomlString(s.Host), units.Count(s.Repeats), units.Bytes(s.Bytes))}
	switch {
	case s.Intercepted:
		lines = append(lines, condition+"add to the config:", "    [[intercepted]]", "    host = "+tomlString(s.Host))
	case setting == repeats.Edges:
		lines = append(lines, condition+"keep only its [[origin]], and add there:")
	default:
		lines = append(lines, condition+"use --"+strings.ReplaceAll(s.Setting, "_", "-")+", or under its [[origin]]:")
	}
	if setting != repeats.Wildcard {
		lines = append(lines, "    "+s.Setting+" = ["+tomlStrings(s.Values)+"]")
	}
	return admin.Advice{Title: "The same video was fetched again under another address", Cause: s.Host + " varies its " + strings.ToLower(what), Bytes: s.Bytes, Lines: lines}
}
