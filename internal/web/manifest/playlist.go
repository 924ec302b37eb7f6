package manifest

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"
)

// playlist is the state of reading an HLS playlist line by line.
type playlist struct {
	media
	resolver
	text      []byte
	span      span // of the current line, with its end-of-line
	variables map[string]variable
	imports   Imports
	unread    string
	keyURLs   []string
	seenKeys  map[string]bool
	streams   []stream
	audio     map[string]audioRendition // by group
	pending   *stream                   // an EXT-X-STREAM-INF that awaits its URI

	// A later Read may skip the text from the first segment to the checkpoint.
	checkpoint checkpoint
	uses       []use
	unsettled  bool // a line has been read that cannot be skipped, so the checkpoint stays
	kept       Kept
}

// span is a range of bytes in a manifest's text.
type span struct{ start, end int }

func newPlaylist(body []byte, base *url.URL) *playlist {
	return &playlist{
		text: body, resolver: resolver{base: base}, variables: map[string]variable{},
		seenKeys: map[string]bool{}, media: media{seenInits: map[Ref]bool{}},
	}
}

func readPlaylist(body []byte, base *url.URL) (*playlist, error) {
	p := newPlaylist(body, base)
	return p, p.readRest()
}

func (p *playlist) readRest() error {
	n := min(bytes.Count(p.text[p.offset:], []byte("#EXTINF")), maxSegments)
	p.entries, p.track.Segments = slices.Grow(p.entries, n), slices.Grow(p.track.Segments, n)
	if err := p.readSegments(maxSegments + 1); err != nil {
		return err
	}
	p.rankStreams()
	return nil
}

// readSegments reads on until there are n entries or the text ends.
func (p *playlist) readSegments(n int) error {
	for raw := range textLines(p.text[p.offset:]) {
		p.span = span{p.offset, p.offset + len(raw)}
		p.offset = p.span.end
		p.line++
		line := string(bytes.TrimSpace(bytes.TrimRight(bytes.TrimPrefix(raw, []byte(byteOrderMark)), "\x00")))
		p.breaks += strings.Count(line, "#EXT-X-DISCONTINUITY")
		if err := p.readLine(line); err != nil {
			return fmt.Errorf("line %d: %w", p.line, err)
		}
		if len(p.entries) == n {
			break
		}
	}
	return nil
}

func (p *playlist) readLine(line string) error {
	switch {
	case p.line > maxLines:
		return fmt.Errorf("more than %d lines", maxLines)
	case line == "":
		return nil
	case line[0] == '#':
		tag, value, _ := strings.Cut(line[1:], ":")
		// Players overlook an end in lower case, and go on reloading.
		if tag = strings.TrimSpace(tag); !strings.EqualFold(tag, "EXT-X-ENDLIST") {
			tag = strings.ToUpper(tag)
		}
		if err := p.readTag(tag, value); err != nil {
			return fmt.Errorf("%s: %w", tag, err)
		}
		return nil
	case p.pending != nil:
		return p.endStream(line)
	case p.next.announced, p.mayBeSegment(line):
		return p.endSegment(line)
	}
	return nil
}

// listTags are the tags that we read and that hold an attribute list.
var listTags = map[string]func(*playlist, attributes) error{
	"EXT-X-DEFINE":             (*playlist).define,
	"EXT-X-KEY":                (*playlist).mediaKey,
	"EXT-X-SESSION-KEY":        (*playlist).key,
	"EXT-X-STREAM-INF":         (*playlist).beginStream,
	"EXT-X-I-FRAME-STREAM-INF": (*playlist).rendition,
	"EXT-X-MEDIA":              (*playlist).rendition,
	"EXT-X-MAP":                (*playlist).initSection,
	"EXT-X-PART":               (*playlist).part,
	"EXT-X-PART-INF":           (*playlist).partInfo,
	"EXT-X-PRELOAD-HINT":       (*playlist).preloadHint,
	"EXT-X-SKIP":               (*playlist).skip,
}

func (p *playlist) readTag(tag, value string) error {
	read, ok := listTags[tag]
	if !ok {
		return p.mediaTag(tag, value)
	}
	// Parts leave a playlist before their segments do.
	lowLatency := tag == "EXT-X-PART" || tag == "EXT-X-PRELOAD-HINT" || tag == "EXT-X-SKIP"
	if lowLatency || p.numbered && tag != "EXT-X-KEY" && tag != "EXT-X-MAP" {
		p.unsettled = true
	}
	attrs, err := parseAttributes(value)
	if err != nil {
		return err
	}
	return read(p, attrs)
}

// locate makes a URI absolute. It returns "" if the URI cannot be known.
func (p *playlist) locate(uri string) (string, error) {
	if uri == "" {
		p.leaveOut(errors.New("the tag has no URI"))
		return "", nil
	}
	uri, err := p.substitute(uri)
	if err != nil || uri == "" || !overHTTP(uri) {
		return "", err
	}
	if absolute, ok := p.quickly(uri); ok {
		return absolute, p.addURL(absolute)
	}
	if p.numbered && takesQuery(uri) {
		p.unsettled = true
	}
	_, absolute, err := p.resolve(p.base, uri)
	if errors.Is(err, errBadURL) {
		p.leaveOut(err)
		return "", nil
	}
	return absolute, err
}

// overHTTP is false for skd: and data: URIs, which need not even be valid URLs.
func overHTTP(uri string) bool {
	return !strings.HasPrefix(uri, "skd:") && !strings.HasPrefix(uri, "data:")
}

func (p *playlist) mediaKey(attrs attributes) error {
	address, err := p.locateKey(attrs)
	if p.isForeign(attrs["URI"]) {
		address = ""
	}
	p.keys, p.keyStated = withKey(p.keys, attrs, address), true
	return err
}

func (p *playlist) key(attrs attributes) error {
	_, err := p.locateKey(attrs)
	return err
}

func (p *playlist) locateKey(attrs attributes) (string, error) {
	if attrs["URI"] == "" {
		return "", nil
	}
	address, err := p.locate(attrs["URI"])
	p.addUse(use{Ref{URL: address}, p.first + p.passed, true})
	return address, err
}

// addUse lists a key or a map, unless it is listed.
func (p *playlist) addUse(u use) {
	switch {
	case u.URL == "":
		return
	case u.key && !p.seenKeys[u.URL]:
		p.seenKeys[u.URL] = true
		p.keyURLs = append(p.keyURLs, u.URL)
	case !u.key && !p.seenInits[u.Ref]:
		p.seenInits[u.Ref] = true
		p.track.Inits = append(p.track.Inits, u.Ref)
	}
	if p.numbered && u.before > p.first { // or else the number has wrapped
		p.uses = append(p.uses, u)
	}
}

func (p *playlist) manifest() *Manifest {
	m := &Manifest{Keys: p.keyURLs, IFrames: p.iFrames, Independent: p.independent, Breaks: p.breaks, Kept: p.kept, Unread: p.unread}
	if len(p.streams) > 0 {
		m.Variables, m.Playables = p.exports(), p.playables()
		for _, s := range p.streams {
			if s.URL != "" {
				m.Variants = append(m.Variants, s.Variant)
			}
		}
		return m
	}
	m.Live, m.Target, m.PartTarget = !p.ended, p.target, p.partTarget
	if m.Target == 0 { // ffmpeg rounds a target below half a second to 0.
		m.Target = longest(p.entries)
	}
	m.Tracks, m.Entries = []Track{p.track}, p.entries
	if p.skipped > 0 {
		m.Skipped = Kept{p.first, p.skipped}
	}
	return m
}

func longest(entries []Entry) (d time.Duration) {
	for _, e := range entries {
		d = max(d, e.Duration)
	}
	return d
}
