package manifest

import (
	"bytes"
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"
)

const maxFolders = 256 // whose mapping one rewrite remembers

// Mapper returns what a player is to be given for a URL that is written relative to base.
// Video is false for keys, clocks and other side matters.
type Mapper func(base *url.URL, ref string, video bool) string

// Rewritten is a manifest before and after its URLs were mapped. It never changes.
type Rewritten struct {
	Source []byte
	Text   []byte // Source itself if no URL has changed

	base      url.URL
	variables map[string]variable // nil unless a playlist defines them all before its first URI line
	first     int                 // where that line begins in Source
}

// Changed reports whether any URL has.
func (r *Rewritten) Changed() bool { return len(r.Text) > 0 && &r.Text[0] != &r.Source[0] }

// Rewriter maps the URLs of a manifest, and changes nothing else.
type Rewriter struct {
	Base *url.URL // where the manifest came from
	Map  Mapper
	// Last, if not nil, is an earlier version that was mapped in the same way. What a playlist has in common with it is only copied.
	Last *Rewritten

	folders map[folder]string
}

type folder struct {
	base  *url.URL
	text  string
	video bool
}

// Rewrite reads what it can of a playlist, an MPD or a document that they refer to, and leaves the rest as it is.
func (r Rewriter) Rewrite(body []byte) *Rewritten {
	out := &Rewritten{Source: body, Text: body, base: withoutQuery(*r.Base)}
	r.folders = map[folder]string{}
	switch text := bytes.TrimSpace(bytes.TrimPrefix(body, []byte(byteOrderMark))); {
	case len(body) > MaxBytes:
	case bytes.HasPrefix(text, []byte("#EXTM3U")):
		r.playlist(out)
	case bytes.HasPrefix(text, []byte("{")):
		out.Text = r.json(body)
	default:
		out.Text = r.mpd(body)
	}
	return out
}

// mapped asks the mapper once for each folder, since a manifest names many files in few.
func (r *Rewriter) mapped(base *url.URL, ref string, video bool) string {
	at := strings.LastIndexByte(ref[:pathEnd(ref)], '/') + 1
	switch name := ref[at:]; {
	case len(ref) > maxURL:
		return ref
	case strings.HasPrefix(name, "."), strings.HasPrefix(name, "%"), strings.HasSuffix(ref[:at], "//"): // dots, or a host
		return r.Map(base, ref, video)
	case at == 0:
		return ref
	}
	key := folder{base, ref[:at], video}
	to, known := r.folders[key]
	if !known {
		if to = r.Map(base, key.text, video); len(r.folders) < maxFolders {
			r.folders[key] = to
		}
	}
	if to == key.text {
		return ref
	}
	return to + ref[at:]
}

// pathEnd returns where a URL's query or fragment begins.
func pathEnd(ref string) int {
	ref, _, _ = strings.Cut(ref, "?")
	ref, _, _ = strings.Cut(ref, "#")
	return len(ref)
}

// edit replaces a span of a text.
type edit struct {
	span
	text string
}

// edited returns text itself if there are no edits, or if they would take it over the limit.
func edited(text []byte, edits []edit) []byte {
	size := len(text)
	for _, e := range edits {
		size += len(e.text) - (e.end - e.start)
	}
	if len(edits) == 0 || size > maxURLBytes {
		return text
	}
	slices.SortFunc(edits, func(a, b edit) int { return cmp.Compare(a.start, b.start) })
	out, from := make([]byte, 0, size), 0
	for _, e := range edits {
		out, from = append(append(out, text[from:e.start]...), e.text...), e.end
	}
	return append(out, text[from:]...)
}

// playlist takes every line that is no tag for a URI, as the most forgiving players do.
func (r *Rewriter) playlist(out *Rewritten) {
	w := playlistRewrite{Rewriter: r, p: newPlaylist(out.Source, r.Base), moved: map[string]bool{}}
	for at := 0; at < len(out.Source); {
		at = w.lines(out, at)
	}
	if out.Text = edited(out.Source, w.edits); len(w.moved) > 0 || len(w.edits) > 0 && !out.Changed() {
		out.variables = nil
	}
}

// playlistRewrite is the state of rewriting one playlist.
type playlistRewrite struct {
	*Rewriter
	p     *playlist       // for its variables
	moved map[string]bool // those whose values have been mapped
	edits []edit
}

// lines rewrites from an offset on, to the end or past what the last version had too, and returns where that is.
func (w *playlistRewrite) lines(out *Rewritten, at int) int {
	for raw := range textLines(out.Source[at:]) {
		line := bytes.TrimSpace(bytes.TrimRight(bytes.TrimPrefix(raw, []byte(byteOrderMark)), "\x00"))
		switch {
		case len(line) == 0, bytes.HasPrefix(line, []byte("#EXTINF")):
		case line[0] == '#':
			if w.tag(string(line), at+bytes.Index(raw, line)) {
				out.variables = nil
			}
		default:
			if out.first == 0 {
				out.first, out.variables = at, w.p.variables
				if n, mapped := w.Last.common(out, raw); n > 0 && len(w.moved) == 0 {
					if !bytes.Equal(mapped, out.Source[at:at+n]) {
						w.edits = append(w.edits, edit{span{at, at + n}, string(mapped)})
					}
					return at + n
				}
			}
			w.uri(string(line), at+bytes.Index(raw, line), true)
		}
		at += len(raw)
	}
	return at
}

// define notes a variable. A multivariant playlist's URLs are mapped where they are
// defined, since the media playlists that import them are shared by viewers whose values differ.
func (w *playlistRewrite) define(list string, start int) {
	attrs, _ := parseAttributes(list) // a variable that stays unknown leaves its URLs as they are
	if len(w.p.variables) >= maxVariables || w.p.define(attrs) != nil {
		return
	}
	use, value, text := "{$"+attrs["NAME"]+"}", attrs["VALUE"], w.p.text
	value = value[:pathEnd(value)]
	rooted := strings.HasPrefix(value, "/")
	if !rooted && !strings.Contains(value, "://") || len(w.moved) == maxAttributes || !bytes.Contains(text, []byte("#EXT-X-STREAM-INF")) ||
		bytes.Count(text, []byte(use)) != bytes.Count(text, []byte("\n"+use))+bytes.Count(text, []byte(`URI="`+use)) {
		return
	}
	stem := strings.TrimSuffix(value, "/")
	to := strings.TrimSuffix(w.Map(w.Base, stem+"/", true), "/")
	if to == stem || rooted && strings.Contains(to, "://") { // which may be meant for the middle of a path
		return
	}
	for a := range scanAttributes(list) {
		if a.name == "VALUE" && a.value == attrs["VALUE"] {
			w.edits, w.moved[use] = append(w.edits, edit{span{start + a.at, start + a.at + len(stem)}, to}), true
		}
	}
}

// common returns the length of the whole lines that a later version, from its first
// URI line on, has in common with r, and what they have become.
func (r *Rewritten) common(next *Rewritten, firstLine []byte) (n int, mapped []byte) {
	if r == nil || r.variables == nil || !bytes.HasSuffix(firstLine, []byte{'\n'}) || r.base != next.base || !maps.Equal(r.variables, next.variables) {
		return 0, nil
	}
	from := bytes.Index(r.Source[r.first-1:], append([]byte{'\n'}, firstLine...))
	if from < 0 {
		return 0, nil
	}
	from += r.first
	old, now := r.Source[from:], next.Source[next.first:]
	for step := 4096; step > 0; step /= 2 {
		for n+step <= min(len(old), len(now)) && bytes.Equal(old[n:n+step], now[n:n+step]) {
			n += step
		}
	}
	if n = bytes.LastIndexByte(old[:n], '\n') + 1; n == 0 {
		return 0, nil
	}
	// Both texts have the same lines, and few lie before and after the common ones.
	mapped = r.Text
	for range bytes.Count(r.Source[:from], []byte{'\n'}) {
		mapped = mapped[bytes.IndexByte(mapped, '\n')+1:]
	}
	for range bytes.Count(old[n:], []byte{'\n'}) {
		mapped = mapped[:bytes.LastIndexByte(mapped, '\n')]
	}
	return n, mapped[:bytes.LastIndexByte(mapped, '\n')+1]
}

// tag maps the attributes that hold a URL: URI, SERVER-URI, X-ASSET-URI, X-ASSET-LIST and their like. It reports whether the tag defines a variable.
func (w *playlistRewrite) tag(line string, start int) (defines bool) {
	tag, list, _ := strings.Cut(line, ":")
	if !strings.Contains(list, "=") {
		return false
	}
	start, tag = start+len(tag)+1, strings.ToUpper(strings.TrimSpace(tag))
	switch {
	case tag == "#EXT-X-DEFINE":
		w.define(list, start)
		return true
	case !strings.HasPrefix(tag, "#EXT-"):
		return false
	}
	side := strings.Contains(tag, "KEY") || strings.Contains(tag, "STEERING") || strings.Contains(tag, "SESSION") || strings.Contains(list, "TYPE=KEY")
	for a := range scanAttributes(list) {
		if a.name == "URI" || a.name == "X-ASSET-LIST" || strings.HasSuffix(a.name, "-URI") {
			w.uri(a.value, start+a.at, !side)
		}
	}
	return false
}

// uri maps a URI that stands at an offset. It spells out only the variables that the mapping touches, since others may be a viewer's tokens.
func (w *playlistRewrite) uri(written string, at int, video bool) {
	written = written[:pathEnd(written)]
	if len(written) > maxURL || strings.Count(written, "{$") > maxAttributes || w.moved[written[:strings.IndexByte(written, '}')+1]] {
		return
	}
	ref := w.spelt(written)
	for ref == "" && strings.Contains(written, "{$") { // a value is not known, so only what is before it can be mapped
		written = written[:strings.LastIndex(written, "{$")]
		if ref = w.spelt(written); strings.Contains(ref, "//") && strings.Count(ref, "/") < 3 { // it may be part of the host
			return
		}
	}
	to := w.mapped(w.Base, ref, video)
	if to == ref || strings.ContainsAny(to, "\"\r\n") {
		return
	}
	for i := range len(written) {
		if !strings.HasPrefix(written[i:], "{$") {
			continue
		}
		if head, ok := strings.CutSuffix(to, w.spelt(written[i:])); ok {
			to, written = head, written[:i]
			break
		}
	}
	w.edits = append(w.edits, edit{span{at, at + len(written)}, to})
}

// spelt returns a text with its variables' values, or "" if one is not known.
func (w *playlistRewrite) spelt(text string) string {
	text, _ = w.p.substitute(text) // "" too if they are over the limit
	return text
}
