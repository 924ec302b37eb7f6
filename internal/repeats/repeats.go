// Package repeats notices the same video under different URLs, and says which setting
// would have saved the second fetch. It does no I/O, so that a capture can drive it too.
package repeats

import (
	"cmp"
	"slices"
	"strings"

	"slwcache/internal/recent"
	"slwcache/internal/redact"
)

const (
	maxFetches  = 1024 // in each of two generations
	maxURLBytes = 2048
	maxCookies  = 32 // of one fetch
	maxFindings = 64 // of each setting
	// A pattern needs this many repeats for each time that it would have mixed up two files. A restart looks like one.
	repeatsPerClash = 10
)

// Setting is a key of the config.
type Setting string

// The settings that are advised.
const (
	Query    Setting = "ignore_query"
	Path     Setting = "ignore_path"
	Cookies  Setting = "ignore_cookies"
	Wildcard Setting = "host"  // of an [[intercepted]]
	Edges    Setting = "edges" // of an [[origin]]
)

// Fetch is one whole body from an origin, less what the settings already ignore.
type Fetch struct {
	Host        string // the origin's, an intercepted one, or the wildcard that that falls under
	Intercepted bool
	Path, Query string   // as in the URL, with a * for each ignored folder
	Range       string   // "" for the whole file
	Cookies     []string // the names of those that were sent or set
	Length      int64
	Sum         uint32
	endless     bool // it will not come whole, nor with another Sum
}

// Finding is a value for a setting. It holds text from the network, but no login or token.
type Finding struct {
	Host           string
	Intercepted    bool
	Setting        Setting
	Value          string
	Repeats, Bytes uint64
}

type finding struct {
	Finding
	depth   int    // of the paths that a pattern is for
	sum     uint32 // of the first repeat
	varied  bool   // other bytes have come twice too, so it is no blank screen that channels have in common
	clashes uint64
}

type file struct{ name, span string }

type content struct {
	file
	length int64
	sum    uint32
}

// Detector is not safe for concurrent use.
type Detector struct {
	byContent recent.Map[content, *Fetch]
	byName    recent.Map[file, *Fetch]
	findings  map[Setting][]*finding
}

// New returns a detector that has seen nothing.
func New() *Detector {
	return &Detector{recent.New[content, *Fetch](maxFetches), recent.New[file, *Fetch](maxFetches), map[Setting][]*finding{}}
}

// Note compares a fetch with the last that had its file's name.
func (d *Detector) Note(f Fetch) {
	if f.Length == 0 || len(f.Host)+len(f.Path)+len(f.Query) > maxURLBytes {
		return
	}
	f.Host, f.Path, f.Query, f.Cookies = strings.Clone(f.Host), strings.Clone(f.Path), strings.Clone(f.Query), cookieNames(f.Cookies)
	name := file{f.Path[strings.LastIndexByte(f.Path, '/')+1:], f.Range}
	if before, ok := d.byName.Get(name); ok && before.Sum != f.Sum {
		d.clash(before, &f)
	}
	same := content{name, f.Length, f.Sum}
	if before, ok := d.byContent.Get(same); ok && before.Intercepted == f.Intercepted {
		d.repeat(before, &f)
	}
	d.byName.Put(name, &f)
	d.byContent.Put(same, &f)
}

// NoteTwins is told of two connections that bring one endless stream. They need no Sum.
func (d *Detector) NoteTwins(before, f Fetch) {
	if before.Intercepted == f.Intercepted && len(f.Host)+len(f.Path)+len(f.Query) <= maxURLBytes {
		f.Host, f.Path, f.Query, f.endless = strings.Clone(f.Host), strings.Clone(f.Path), strings.Clone(f.Query), true
		d.repeat(&before, &f)
	}
}

// repeat blames all that the two differ in, if settings can make up for that.
func (d *Detector) repeat(before, f *Fetch) {
	host, pattern := f.Host, ""
	if before.Path != f.Path {
		if pattern = patternOf(before.Path, f.Path); pattern == "" {
			return
		}
	}
	switch {
	case before.Host == host:
	case !f.Intercepted:
		host = min(host, before.Host)
		d.blame(f, host, Edges, max(f.Host, before.Host))
	default:
		if host = wildcardOf(before.Host, host); host == "" {
			return
		}
		d.blame(f, host, Wildcard, host)
	}
	if pattern != "" {
		d.blame(f, host, Path, pattern)
	}
	if known := strings.Split(before.Query, "&"); before.Query != "" && f.Query != "" {
		for pair := range strings.SplitSeq(f.Query, "&") {
			if name, _, _ := strings.Cut(pair, "="); !slices.Contains(known, pair) {
				d.blame(f, host, Query, name)
			}
		}
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(before.Cookies, f.Cookies)))) {
		d.blame(f, host, Cookies, name)
	}
}

func (d *Detector) blame(f *Fetch, host string, setting Setting, value string) {
	all, depth := d.findings[setting], strings.Count(f.Path, "/")
	i := slices.IndexFunc(all, func(known *finding) bool {
		return known.Host == host && known.Intercepted == f.Intercepted && (known.Value == value || setting == Path && known.depth == depth && akin(known.Value, value))
	})
	if i < 0 {
		if len(all) == maxFindings {
			return
		}
		i, all = len(all), append(all, &finding{Finding: Finding{Host: host, Intercepted: f.Intercepted, Setting: setting, Value: value}, depth: depth, sum: f.Sum})
		d.findings[setting] = all
	}
	known := all[i]
	if setting == Path {
		known.Value = merge(known.Value, value)
	}
	known.Repeats, known.Bytes, known.varied = known.Repeats+1, known.Bytes+uint64(f.Length), known.varied || f.endless || f.Sum != known.sum
}

// clash counts two different files against the advice that would make them one.
func (d *Detector) clash(a, b *Fetch) {
	for _, known := range d.findings[Path] {
		if a.Path != b.Path && a.Host == b.Host && covers(known.Host, a.Host) && joins(known.Value, a.Path, b.Path) {
			known.clashes++
		}
	}
	for _, known := range slices.Concat(d.findings[Wildcard], d.findings[Edges]) {
		among := func(host string) bool { return covers(known.Host, host) || host == known.Value }
		if a.Path == b.Path && a.Host != b.Host && among(a.Host) && among(b.Host) {
			known.clashes++
		}
	}
}

// Findings returns what is worth advising, costliest first.
func (d *Detector) Findings() (all []Finding) {
	for _, setting := range []Setting{Wildcard, Edges, Path, Query, Cookies} {
		for _, known := range d.findings[setting] {
			if setting == Query || setting == Cookies || known.varied && known.Repeats >= known.clashes*repeatsPerClash {
				all = append(all, known.Finding)
			}
		}
	}
	slices.SortStableFunc(all, func(a, b Finding) int { return cmp.Compare(b.Bytes, a.Bytes) })
	return all
}

// cookieNames returns names that ignore_cookies takes. One that ends in a token, as _ga_X7K2M9Q4ZP may, ends in * instead.
func cookieNames(names []string) (plain []string) {
	const maxNameBytes = 64
	for _, name := range names[:min(len(names), maxCookies)] {
		if redact.Name(name) != name || len(name) > maxNameBytes {
			start := name[:strings.LastIndexAny(name[:min(len(name), maxNameBytes)], "_-.")+1]
			if start == "" || redact.Name(start) != start {
				continue
			}
			name = start + "*"
		}
		if start := strings.TrimSuffix(name, "*"); start != "" && !strings.ContainsAny(start, ";=,* \t") {
			plain = append(plain, strings.Clone(name))
		}
	}
	return plain
}
