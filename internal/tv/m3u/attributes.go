package m3u

import (
	"regexp"
	"strings"
	"unicode"
)

const maxAttributes = 64 // of one line

// attributes calls each for every name=value before the comma, and returns what follows that.
func attributes(rest string, each func(name, value string)) (title string) {
	for range maxAttributes {
		rest = strings.TrimLeftFunc(rest, isBlank)
		if after, comma := strings.CutPrefix(rest, ","); comma {
			if rest = trim(after); !startsKnown(rest) { // some put a comma after the duration too
				return rest
			}
		}
		name, after, ok := cutName(rest)
		if !ok {
			at := nextAttribute.FindStringIndex(rest)
			comma := strings.IndexByte(rest, ',')
			switch {
			case at != nil && (comma < 0 || at[0] < comma):
				rest = rest[at[0]:]
				continue
			case comma >= 0:
				return rest[comma+1:]
			}
			return rest
		}
		var value string
		value, rest = cutValue(after)
		each(strings.ToLower(name), value)
	}
	return ""
}

var nextAttribute = regexp.MustCompile(`[ \t][A-Za-z][\w-]*=["']|[ \t](?:tvg-[a-z]+|group-title|radio|catchup[a-z-]*)=`)

func startsKnown(rest string) bool {
	name, _, ok := cutName(rest)
	return ok && (strings.HasPrefix(name, "tvg-") || name == "group-title")
}

// cutName parts "name=" from what follows.
func cutName(rest string) (name, after string, ok bool) {
	after = strings.TrimLeftFunc(rest, func(r rune) bool {
		return r < unicode.MaxASCII && (unicode.IsLetter(r) || unicode.IsDigit(r) || r == '-' || r == '_')
	})
	name = rest[:len(rest)-len(after)]
	after, ok = strings.CutPrefix(strings.TrimLeft(after, " \t"), "=")
	return name, after, ok && name != ""
}

var quotes = [][2]string{{`"`, `"`}, {"'", "'"}, {"“", "”"}}

func cutValue(rest string) (value, after string) {
	for _, q := range quotes {
		if inside, ok := strings.CutPrefix(strings.TrimLeft(rest, " \t"), q[0]); ok {
			return cutQuoted(inside, q[1])
		}
	}
	end := strings.IndexByte(rest+",", ',')
	for i := range end {
		if rest[i] == ' ' || rest[i] == '\t' {
			if _, _, ok := cutName(rest[i+1:]); ok {
				end = i
				break
			}
		}
	}
	return trim(rest[:end]), rest[end:]
}

// cutQuoted ends a value at the quote that a comma or an attribute follows, since providers escape none inside it.
func cutQuoted(inside, quote string) (value, after string) {
	for at := 0; ; {
		n := strings.Index(inside[at:], quote)
		if n < 0 {
			break
		}
		value, after = inside[:at+n], inside[at+n+len(quote):]
		follows := strings.TrimLeftFunc(after, isBlank)
		if _, _, named := cutName(follows); named || follows == "" || follows[0] == ',' {
			return value, after
		}
		if strings.HasSuffix(value, "=") { // this opens the next value, so the closing quote is missing
			if space := strings.LastIndexByte(value, ' '); space >= 0 {
				return inside[:space], inside[space:]
			}
		}
		at += n + len(quote)
	}
	if value, after, ok := strings.Cut(inside, quote); ok {
		return value, after
	}
	value, _ = cutAny(inside, ",")
	return value, inside[len(value):]
}

func cutAny(s, stops string) (before, after string) {
	if i := strings.IndexAny(s, stops); i >= 0 {
		return s[:i], s[i+1:]
	}
	return s, ""
}

func unquote(value string) string {
	if value = trim(value); len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
		return value[1 : len(value)-1]
	}
	return value
}

func isBlank(r rune) bool {
	return unicode.IsSpace(r) || unicode.IsControl(r) || r == '\ufeff' || r == '\u200b'
}

func trim(s string) string { return strings.TrimFunc(s, isBlank) }

// oneLine makes a space of whatever could end a line or steer a terminal.
func oneLine(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || r == '\u2028' || r == '\u2029' {
			return ' '
		}
		return r
	}, s)
}

// text makes a name of the provider's fit to keep, apart from its line.
func text(s string) string {
	if s = trim(s); len(s) > maxText {
		s = strings.ToValidUTF8(s[:maxText], "")
	}
	return strings.Clone(oneLine(s))
}
