// Package doctor finds what on a machine would keep slwcache from caching, and
// says how to mend it. It changes nothing.
package doctor

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/rs/zerolog"

	"slwcache/internal/tv/source/multicast"
	"slwcache/internal/units"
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

// Report is the outcome of all checks.
type Report struct {
	Findings []Finding `json:"findings"`
	Warnings int       `json:"warnings"`
	Failures int       `json:"failures"`
}

// Run examines the machine, and counts what is amiss.
func Run(o Options) Report {
	r := Report{Findings: append(examine(o), examineCertificates(o.Certificates)...)}
	for _, f := range r.Findings {
		switch f.Level {
		case Warn:
			r.Warnings++
		case Fail:
			r.Failures++
		case OK:
		}
	}
	return r
}

// Err is nil unless a check failed.
func (r Report) Err() error {
	if r.Failures == 0 {
		return nil
	}
	return fmt.Errorf("%d of %d checks failed", r.Failures, len(r.Findings))
}

// What a gateway may take beyond its cache: Headroom, and with an HTTP or RTSP
// front a further part of the cache's size.
const (
	Headroom     = 64 * units.MiB
	SlackDivisor = 4
)

// Options say how slwcache is meant to run.
type Options struct {
	Interfaces []string // none: the candidates are listed
	Intercept  bool
	// InterceptedPorts are those that viewers dial.
	InterceptedPorts []uint16
	Memory           int64
	// LargestCache is that of the proxies, or 0 without one.
	LargestCache int64
	// ProxyOnly leaves out what only a LAN front needs.
	ProxyOnly    bool
	Certificates []Certificate
	Multicast    Multicast
}

// Multicast says what should arrive, and where.
type Multicast struct {
	Interface string // "": nothing should
	Groups    []multicast.Group
	ListErr   error // why the groups are not known
}

// lacking is the level of a lack that matters only to a LAN front.
func (o Options) lacking() Level {
	if len(o.Interfaces) == 0 {
		return Warn
	}
	return Fail
}

func okf(check, format string, args ...any) Finding {
	return Finding{Check: check, Level: OK, Text: fmt.Sprintf(format, args...)}
}

func warnf(check, fix, format string, args ...any) Finding {
	return Finding{Check: check, Level: Warn, Text: fmt.Sprintf(format, args...), Fix: fix}
}

func failf(check, fix, format string, args ...any) Finding {
	return warnf(check, fix, format, args...).at(Fail)
}

func (f Finding) at(level Level) Finding {
	f.Level = level
	return f
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// quote makes one word of a shell command.
func quote(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

// elsewhere is all there is to say on a system other than Linux.
func elsewhere(system string, o Options) Finding {
	const works = "the HTTP and RTSP proxies, clusters, the demo, replay and the simulators work on %s; --multicast, --lan, --intercept-http and observe need Linux"
	if len(o.Interfaces) > 0 || o.Multicast.Interface != "" {
		return failf("system", "slwcache run --http :8080 --origin https://video.example.edu", works, system)
	}
	return okf("system", works, system)
}

// BeforeStart logs the interfaces that a start would refuse. That is no mistake in
// the settings: one may come later, and a running gateway waits for one that it had.
func BeforeStart(interfaces []string, log zerolog.Logger) {
	for _, f := range unusable(interfaces) {
		log.Warn().Str("lan", f.Interface).Str("error", f.Text).
			Msg("this interface cannot be used now: a start will fail, and a reload that adds it will be refused")
	}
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
