package measure

import (
	"strconv"
	"strings"
)

// ProcField returns the number on the first line that starts with name, in a file from /proc.
func ProcField(text, name string) (int64, bool) {
	for line := range strings.Lines(text) {
		if f := strings.Fields(line); len(f) > 1 && f[0] == name {
			n, err := strconv.ParseInt(f[1], 10, 64)
			return n, err == nil
		}
	}
	return 0, false
}
