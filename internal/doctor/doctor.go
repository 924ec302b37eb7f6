// Package doctor finds what on a machine would keep slwcache from caching, and
// says how to mend it. It changes nothing.
package doctor

import (
	"fmt"

	"github.com/rs/zerolog"
)

// Level says how much a finding matters.
type Level string

// The levels.
const (
	OK   Level = "ok"
	Warn Level = "warn" // slwcache starts, but may save less or surprise
	Fail Level = "fail" // it does not start, or cannot cache
)

// Finding is the outcome of one check.
type Finding struct {
	Check     string `json:"check"`
	Interface string `json:"interface,omitempty"`
	Level     Level  `json:"level"`
	Text      string `json:"text"`
	Fix       string `json:"fix,omitempty"` // a command line; all but OK have one
}

func okf(check, format string, args ...any) Finding {
	return Finding{Check: check, Level: OK, Text: fmt.Sprintf(format, args...)}
}

func warnf(check, fix, format string, args ...any) Finding {
	return Finding{Check: check, Level: Warn, Text: fmt.Sprintf(format, args...), Fix: fix}
}

// AtStart logs what about the interfaces' settings needs an operator's eye. It
// looks at the calling thread's network namespace, before or after attaching.
func AtStart(interfaces []string, intercept bool, log zerolog.Logger) {
	for _, f := range atStart(interfaces, intercept) {
		if f.Level != OK {
			log.Warn().Str("check", f.Check).Str("lan", f.Interface).Str("fix", f.Fix).Msg(f.Text)
		}
	}
}
