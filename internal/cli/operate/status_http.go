package operate

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"slwcache/internal/admin"
	"slwcache/internal/cli"
	"slwcache/internal/units"
)

// maxHints bounds the hints in the table; the JSON has them all.
const maxHints = 5

func httpFronts(h *admin.HTTP) string {
	var fronts []string
	switch {
	case h.TLS:
		fronts = append(fronts, "https://"+h.Address)
	case h.Address != "":
		fronts = append(fronts, "http://"+h.Address)
	}
	if h.Intercept {
		fronts = append(fronts, "the LAN's port 80")
	}
	return strings.Join(fronts, " and ")
}

func writeHTTPPassed(w io.Writer, passed map[string]uint64) {
	if len(passed) == 0 {
		return
	}
	t := cli.NewTable("lr")
	t.Row("HTTP PASSED UNCACHED", "REQUESTS")
	for _, reason := range slices.Sorted(maps.Keys(passed)) {
		t.Row(reason, units.Count(passed[reason]))
	}
	fmt.Fprintln(w)
	t.Write(w)
}

// writeTokens says which query parameters split the cache, and how to mend that.
func writeTokens(w io.Writer, tokens []admin.Token) {
	for _, t := range tokens[:min(len(tokens), maxHints)] {
		host, name := tomlString(t.Host), tomlString(t.Name)
		fmt.Fprintf(w, "\nThe query parameter %s splits the cache for %s: %s fetches (%s) brought bytes that had come before.\n",
			name, host, units.Count(t.Repeats), units.Bytes(t.Bytes))
		fmt.Fprint(w, "If viewers may have this video without the origin checking it, ")
		if t.Intercepted {
			fmt.Fprintf(w, "add to the config:\n    [[intercepted]]\n    host = %s\n", host)
		} else {
			fmt.Fprintln(w, "name it with --ignore-query, or under its [[origin]]:")
		}
		fmt.Fprintf(w, "    ignore_query = [%s]\n", name)
	}
	if len(tokens) > maxHints {
		fmt.Fprintf(w, "\n--json lists %d more such parameters.\n", len(tokens)-maxHints)
	}
}

// tomlString quotes text from the network so that it is safe both on a terminal
// and in a config. Go's own escapes are not all TOML's.
func tomlString(text string) string {
	var quoted strings.Builder
	for _, r := range text {
		if r < ' ' || r > '~' || r == '"' || r == '\\' {
			fmt.Fprintf(&quoted, `\U%08X`, r)
		} else {
			quoted.WriteRune(r)
		}
	}
	return `"` + quoted.String() + `"`
}
