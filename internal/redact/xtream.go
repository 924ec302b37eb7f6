package redact

import (
	"regexp"
	"strings"
)

var (
	streamID = regexp.MustCompile(`^\d+(_\d+)?(\.\w+)?$`)
	segment  = regexp.MustCompile(`^\d+_\d+\.\w+$`)
	manifest = regexp.MustCompile(`(?i)\.(m3u8?|mpd)$`)
	password = regexp.MustCompile(`(?i)^\d{6,}$|^\d+[a-z]+\d|[a-z]\d+[a-z]+\d|[a-z]\d+[a-z]{3}|[!$&@#^]|passw|secret`)
	// rendition matches the folders of ordinary streams, which nobody has for a password.
	rendition = regexp.MustCompile(`(?i)^((hi|high|lo|low|mid|med|medium|[suf]?h?d|4k|main|src|source|hls|dash|cmaf|live|video|audio|subs?|subtitles|` +
		`stream|tracks?|chunks|segments|rendition|variant|level|layer|[av]\d|v\d+a\d+|\d{3,4}[pi]\d{0,2}|\d+x\d+|\d+k(bps)?)([_-]?\d{1,2})?([_-]|$))+$|^\d{1,2}$`)
)

// logins returns the elements of a path that hold a login or a token in the layouts of Xtream Codes:
//
//	/USER/PASSWORD/123.ts
//	/live/USER/PASSWORD/123.m3u8, and likewise /movie and /series
//	/timeshift/USER/PASSWORD/MINUTES/START/123.ts
//	/hls/TOKEN/123_45.ts
//	/hls/USER/PASSWORD/123/TOKEN/123_45.ts
//	/hlsr/TOKEN/USER/PASSWORD/123/TOKEN/123_45.ts
func logins(path []string) (hidden []int) {
	for i, e := range path {
		for _, at := range loginsAfter(strings.ToLower(e), path[i+1:]) {
			hidden = append(hidden, i+1+at)
		}
	}
	if len(hidden) == 0 && len(path) == 3 && !isKind(path[0]) && (isLogin(path) || seemsLogin(path) && !manifest.MatchString(path[2])) {
		return []int{0, 1}
	}
	return hidden
}

func isKind(e string) bool {
	return e == "live" || e == "movie" || e == "series" || e == "timeshift" || e == "timeshifts"
}

// isLogin reports whether a path starts with a user, a password and a stream's number.
func isLogin(path []string) bool {
	return len(path) >= 3 && streamID.MatchString(path[2]) && !rendition.MatchString(path[1])
}

// seemsLogin reports whether a path starts with a user and what looks like a password, whatever file follows.
func seemsLogin(path []string) bool {
	const minUser, minPassword = 3, 6
	if len(path) < 3 || len(path[0]) < minUser || len(path[1]) < minPassword || rendition.MatchString(path[1]) {
		return false
	}
	word := path[1]
	return password.MatchString(word) || len(word) > minPassword+1 && !strings.ContainsAny(word, "-_. ") && readable(word) < len(word)/2
}

func loginsAfter(kind string, rest []string) (hidden []int) {
	switch n := len(rest); {
	case kind == "hlsr":
		for i := range n - 1 {
			if i != 3 || !streamID.MatchString(rest[i]) {
				hidden = append(hidden, i)
			}
		}
	case kind == "hls" && n == 2 && segment.MatchString(rest[1]) && !rendition.MatchString(rest[0]):
		return []int{0}
	case kind == "hls" && n == 5 && isLogin(rest):
		return []int{0, 1, 3}
	case (kind == "hls" || isKind(kind)) && isLogin(rest), isKind(kind) && seemsLogin(rest):
		return []int{0, 1}
	case isKind(kind) && n == 3 && !manifest.MatchString(rest[2]) && !rendition.MatchString(rest[1]):
		return []int{0, 1} // a segment beside its playlist, which may have any name
	}
	return hidden
}
