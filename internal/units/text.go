package units

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Printable spells out as Go escapes whatever a terminal would act on or hide:
// control codes, changes of direction and bytes that are not UTF-8.
func Printable(text string) string {
	var safe strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		char := text[:size]
		if !strconv.IsPrint(r) || (r == utf8.RuneError && size == 1) {
			char = strings.Trim(strconv.Quote(char), `"`)
		}
		safe.WriteString(char)
		text = text[size:]
	}
	return safe.String()
}
