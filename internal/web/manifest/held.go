package manifest

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// Choice is a playlist that a multivariant playlist names.
type Choice struct {
	URL string
	// Main is set for a variant with video, or for every variant if none has video.
	Main  bool
	Sound bool // it is an audio rendition
}

// Multivariant is a multivariant playlist, from which some choices can be taken out.
type Multivariant struct {
	text    string
	streams []stream
}

// ReadMultivariant reads a playlist that was fetched from base.
func ReadMultivariant(body []byte, base *url.URL) (*Multivariant, error) {
	p, err := readPlaylist(body, base)
	return &Multivariant{string(body), p.streams}, err
}

// Choices returns the variants, renditions and I-frame playlists. One that is named twice comes twice.
func (m *Multivariant) Choices() (choices []Choice) {
	video := slices.ContainsFunc(m.streams, func(s stream) bool { return s.video })
	for _, s := range m.streams {
		sound := len(s.spans) == 0 && strings.Contains(m.text[s.at.start:s.at.end], "TYPE=AUDIO")
		choices = append(choices, Choice{s.URL, len(s.spans) > 0 && (s.video || !video), sound})
	}
	return choices
}

// group is the renditions that a variant names by an attribute, such as AUDIO.
type group struct{ kind, id string }

var (
	groupAttribute = regexp.MustCompile(`([:,])\s*(AUDIO|VIDEO|SUBTITLES)=("[^"]*"|[^,\s]*)(,?)`)
	codecList      = regexp.MustCompile(`CODECS="[^"]*"`)
)

// Only returns the playlist with just the choices that have a query, by their URL, and with that added.
// Variants no longer name a group that this empties. Those that lose their sound go too, unless silent is set.
// It returns nil if no main choice is left.
func (m *Multivariant) Only(queries map[string]string, silent bool) []byte {
	lines := map[int]string{} // replacements, by where the line starts
	for _, s := range m.streams {
		lines[s.at.start] = ""
		if query := queries[s.URL]; query != "" {
			lines[s.at.start] = s.withQuery(m.text[s.at.start:s.at.end], query)
		}
	}
	left := m.groupsLeft(lines)
	playable := false
	for i, choice := range m.Choices() {
		s := m.streams[i]
		tag := s.at
		if len(s.spans) > 0 {
			tag = s.spans[0]
		} else {
			lines[tag.start], _ = withoutGroups(lines[tag.start], left)
			continue
		}
		line, mute := withoutGroups(m.text[tag.start:tag.end], left)
		if lines[s.at.start] == "" || mute && !silent {
			line, lines[s.at.start] = "", ""
		}
		lines[tag.start], playable = line, playable || choice.Main && line != ""
	}
	if !playable {
		return nil
	}
	var out []byte
	at := 0
	for line := range strings.Lines(m.text) {
		replacement, replaced := lines[at]
		at += len(line)
		switch {
		case replaced:
			out = append(out, replacement...)
		case !strings.HasPrefix(line, "#EXT-X-CONTENT-STEERING"): // which would lead to playlists without the query
			out = append(out, line...)
		}
	}
	return out
}

// groupsLeft tells of each group whether it has a member once lines are replaced.
func (m *Multivariant) groupsLeft(lines map[int]string) map[group]bool {
	left, at := map[group]bool{}, 0
	for line := range strings.Lines(m.text) {
		if list, ok := strings.CutPrefix(strings.TrimSpace(line), "#EXT-X-MEDIA:"); ok {
			attrs, _ := parseAttributes(list) // it has been read before
			replacement, replaced := lines[at]
			g := group{attrs["TYPE"], attrs["GROUP-ID"]}
			left[g] = left[g] || !replaced || replacement != ""
		}
		at += len(line)
	}
	return left
}

// withoutGroups takes the groups that are empty out of a variant's tag, and reports whether its sound was one.
func withoutGroups(tag string, left map[group]bool) (_ string, mute bool) {
	for from := 0; ; {
		at := groupAttribute.FindStringSubmatchIndex(tag[from:])
		if at == nil {
			break
		}
		part := func(i int) string { return tag[from+at[2*i] : from+at[2*i+1]] }
		if some, known := left[group{part(2), strings.Trim(part(3), `"`)}]; some || !known {
			from += at[7]
			continue
		}
		joint := ""
		if mute = mute || part(2) == "AUDIO"; part(4) != "" {
			joint = part(1)
		}
		tag = tag[:from+at[0]] + joint + tag[from+at[1]:]
	}
	if mute { // a player waits for each codec that is named
		tag = codecList.ReplaceAllStringFunc(tag, func(list string) string {
			codecs := strings.Split(strings.TrimSuffix(strings.TrimPrefix(list, `CODECS="`), `"`), ",")
			return `CODECS="` + strings.Join(slices.DeleteFunc(codecs, func(c string) bool { return !mayBeVideo(c) }), ",") + `"`
		})
	}
	return tag, mute
}

// withQuery adds parameters to the stream's URI in its line. It returns "" if that cannot be found.
func (s stream) withQuery(line, query string) string {
	quote := ""
	if len(s.spans) == 0 && strings.Contains(line, `"`+s.uri+`"`) { // a tag's attribute
		quote = `"`
	}
	at := strings.LastIndex(line, quote+s.uri+quote)
	if at < 0 {
		return ""
	}
	uri, _, _ := strings.Cut(s.uri, "#")
	at += len(quote) + len(uri)
	joint := "?"
	if strings.Contains(uri+s.URL, "?") {
		joint = "&"
	}
	return line[:at] + joint + query + line[at:]
}
