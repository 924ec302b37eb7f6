package repeats

import (
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/publicsuffix"

	"slwcache/internal/hostname"
	"slwcache/internal/redact"
	"slwcache/internal/urlpath"
)

// patternOf returns the pattern that makes two paths of one file the same, or "".
// A folder that they have in common is named only if it cannot be a secret.
func patternOf(a, b string) string {
	others, folders, shown := strings.Split(a, "/"), strings.Split(b, "/"), strings.Split(redact.Rules{}.Path(b), "/")
	if len(others) != len(folders) || len(shown) != len(folders) {
		return ""
	}
	end := 0
	for i, folder := range folders[:len(folders)-1] {
		switch {
		case folder != others[i] || folder == "*":
			folders[i], end = "*", i+1
		case shown[i] != folder || end > 0: // what follows a user may be a password
			folders[i] = "?"
		}
	}
	p, err := urlpath.Parse(strings.Join(folders[:end], "/") + "/")
	if err != nil || !joins(p.String(), a, b) {
		return ""
	}
	return p.String()
}

// joins reports whether a pattern makes two paths the same.
func joins(pattern, a, b string) bool {
	p, err := urlpath.Parse(pattern)
	star := func(string) string { return "*" }
	return err == nil && p.Match(a) && p.Match(b) && p.Replace(a, star) == p.Replace(b, star)
}

func foldersOf(pattern string) []string { return strings.Split(strings.Trim(pattern, "/"), "/") }

// akin reports whether two patterns are for one layout of paths.
func akin(a, b string) bool {
	x, y := foldersOf(a)[0], foldersOf(b)[0]
	return x == y || x+y == "*?" || x+y == "?*"
}

// merge returns the pattern that does the work of two.
func merge(a, b string) string {
	long, short := foldersOf(a), foldersOf(b)
	if len(long) < len(short) {
		long, short = short, long
	}
	for i, folder := range short {
		if folder == "*" {
			long[i] = folder
		} else if folder != long[i] && long[i] != "*" {
			long[i] = "?"
		}
	}
	return "/" + strings.Join(long, "/") + "/"
}

// wildcardOf returns the narrowest wildcard for two hosts, or "" if hosts of other owners would match it too.
func wildcardOf(a, b string) string {
	x, y := strings.Split(a, "."), strings.Split(b, ".")
	common := 1
	for common < min(len(x), len(y)) && slices.Equal(x[len(x)-common:], y[len(y)-common:]) {
		common++
	}
	domain := strings.Join(x[len(x)-common+1:], ".")
	_, numeric := netip.ParseAddr(a)
	_, public := publicsuffix.EffectiveTLDPlusOne(domain)
	if _, err := hostname.Parse("*." + domain); err != nil || numeric == nil || public != nil {
		return ""
	}
	return "*." + domain
}

func covers(pattern, host string) bool {
	p, _ := hostname.Parse(pattern) // the zero value matches nothing
	return pattern == host || p.Match(host)
}
