package redact

import (
	"regexp"
	"slices"
	"strings"
)

const (
	minToken   = 16 // characters
	minJumbled = 7  // in one part of a token; shorter ones are taken for abbreviations
	minVariety = 6  // different characters in a token
)

var (
	extension = regexp.MustCompile(`\.(m3u8?|mpd|ts|m4[sav]|mp[34]|aac|vtt|flv|mkv|sdp|key|xml|gz|php)$`)
	// labelled matches a JWT, a URL with a login, and a secret that says what it is, as Akamai's exp=…~hmac=… does.
	labelled = regexp.MustCompile(`eyJ[\w-]{8}|:[^/]*@|(?i:(token|hmac|sig|signature|auth|key|hash|md5|secret|session|sid|sessionid|` +
		`pass|password|passwd|pwd|user|username|login|acl|exp|expires|hdnt[ls]|policy)[=:])`)
	hexadecimal = regexp.MustCompile(`(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{16,}`)
	base64      = regexp.MustCompile(`[\w+-]{16,}=*`)
	wordLike    = regexp.MustCompile(`[A-Z]?[a-z]{2,}|\d{3,}[pik]?|[SUF]?HD|TV`)
	unspeakable = regexp.MustCompile(`(?i)^[^aeiouy]+$|[^aeiouy]{5}|q[^u]|[jvxz][^aeiouy]|[^aeiouynr][jqxz]`)
	acronym     = regexp.MustCompile(`^[A-Z]{2,4}([A-Z][a-z]{2}|\d)`)
)

// element hides the parameters of a path's element, and the tokens in it.
func element(text string) string {
	name, parameters := cutBefore(text, ";")
	if parameters != "" {
		parameters = ";" + Mark
	}
	if len(name) < minToken && !strings.ContainsAny(name, "=:%/") { // most names, which need no search
		return name + parameters
	}
	plain := unescape(name)
	suffix := extension.FindString(plain)
	if labelled.MatchString(plain) || strings.Contains(plain, "/") && Text(plain) != plain { // an escaped URL
		return Mark + suffix + parameters
	}
	hidden := base64.ReplaceAllStringFunc(strings.ReplaceAll(plain, "/", "+"), func(run string) string {
		if run = hexadecimal.ReplaceAllStringFunc(run, unlessNumber); isRandom(run) {
			return Mark
		}
		return run
	})
	if hidden == strings.ReplaceAll(plain, "/", "+") {
		return name + parameters
	}
	if plain != name { // what is left may need its escapes
		return Mark + suffix + parameters
	}
	return hidden + parameters
}

// unlessNumber keeps what may be a segment's time in nanoseconds.
func unlessNumber(hex string) string {
	if len(hex) < 20 && strings.Trim(hex, "0123456789") == "" {
		return hex
	}
	return Mark
}

// isRandom reports whether much of a name is neither words nor numbers.
func isRandom(name string) bool {
	jumbled := 0
	for part := range strings.FieldsFuncSeq(name, func(r rune) bool { return strings.ContainsRune("-_="+Mark, r) }) {
		// The longer a part is, the less likely a name.
		if share := readable(part) * 100 / len(part); len(part) >= minJumbled && share < min(50+len(part), 90) {
			jumbled += len(part) + 1
		}
	}
	return jumbled > minToken*2/3 && len(slices.Compact(slices.Sorted(slices.Values([]byte(name))))) >= minVariety
}

// readable counts the characters that belong to words and numbers.
func readable(part string) (n int) {
	if strings.ToUpper(part) == part {
		part = strings.ToLower(part)
	}
	if m := acronym.FindStringSubmatch(part); m != nil {
		n = len(m[0]) - len(m[1])
	}
	for _, word := range wordLike.FindAllString(part[n:], -1) {
		if word[0] <= '9' || strings.ToUpper(word) == word || len(word) > 2 && !unspeakable.MatchString(word) {
			n += len(word)
		}
	}
	return n
}
