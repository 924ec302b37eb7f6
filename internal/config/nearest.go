package config

import (
	"cmp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// synonyms are the words that people try for a key that is spelt quite otherwise.
var synonyms = map[string]string{
	"interface": "lan", "iface": "lan", "device": "lan",
	"listen": "http", "upstream": "origin", "cache_size": "memory",
	"bypass": "leave_alone", "exclude": "leave_alone", "peer": "join",
}

// nearest prefers a synonym, then a key that holds the wrong one or is held in
// it, as with "max_memory", and then the fewest edits.
func nearest(wrong string, keys []string) string {
	wrong = strings.ReplaceAll(strings.ToLower(wrong), "-", "_")
	if key := cmp.Or(synonyms[wrong], synonyms[strings.TrimSuffix(wrong, "s")]); slices.Contains(keys, key) {
		return key
	}
	distance := func(key string) int {
		edits := levenshtein.ComputeDistance(wrong, key)
		if strings.Contains(key, wrong) || strings.HasSuffix(wrong, "_"+key) {
			return min(edits, 1)
		}
		return edits
	}
	return slices.MinFunc(keys, func(a, b string) int {
		return cmp.Or(distance(a)-distance(b), strings.Compare(a, b))
	})
}
