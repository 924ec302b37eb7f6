package manifest

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"
)

// playlist is the state of reading an HLS playlist line by line.
type playlist struct {
	budget
	media
	base      *url.URL
	query     url.Values
	variables map[string]variable
	line      int
	span      span // of the current line, with its end-of-line
	keys      []string
	seenKeys  map[string]bool
	streams   []stream
	pending   *stream // an EXT-X-STREAM-INF that awaits its URI
	cues      *cueing // nil unless they are wanted
}

// span is a range of bytes in a manifest's text.
type span struct{ start, end int }

func readPlaylist(body []byte, base *url.URL) (*playlist, error) {
	return readPlaylistWith(body, base, nil)
}

func readPlaylistWith(body []byte, base *url.URL, cues *cueing) (*playlist, error) {
	p := &playlist{
		cues: cues, base: base, query: base.Query(),
		variables: map[string]variable{}, seenKeys: map[string]bool{},
		media: media{seenInits: map[Ref]bool{}},
	}
	for line := range strings.Lines(string(body)) {
		p.line++
		p.span = span{p.span.end, p.span.end + len(line)}
		if err := p.readLine(strings.TrimSpace(strings.TrimPrefix(line, byteOrderMark))); err != nil {
			return nil, fmt.Errorf("line %d: %w", p.line, err)
		}
	}
	if p.pending != nil {
		return nil, fmt.Errorf("line %d: EXT-X-STREAM-INF has no URI", p.pending.line)
	}
	p.rankStreams()
	return p, nil
}

func (p *playlist) readLine(line string) error {
	switch {
	case p.line > maxLines:
		return fmt.Errorf("more than %d lines", maxLines)
	case line == "":
		return nil
	case line[0] == '#':
		tag, value, _ := strings.Cut(line[1:], ":")
		if err := p.readTag(tag, value); err != nil {
			return fmt.Errorf("%s: %w", tag, err)
		}
		return nil
	case p.pending != nil:
		return p.endStream(line)
	case p.next.announced:
		return p.endSegment(line)
	}
	return nil // Players skip a URI that no tag announced.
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
	if p.cues != nil {
		p.cues.tag(tag)
	}
	read, ok := listTags[tag]
	if !ok {
		return p.mediaTag(tag, value)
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
		return "", errors.New("has no URI")
	}
	uri, err := p.substitute(uri)
	if err != nil || uri == "" || !overHTTP(uri) {
		return "", err
	}
	_, absolute, err := p.resolve(p.base, uri)
	return absolute, err
}

// overHTTP is false for skd: and data: URIs, which need not even be valid URLs.
func overHTTP(uri string) bool {
	return !strings.HasPrefix(uri, "skd:") && !strings.HasPrefix(uri, "data:")
}

func (p *playlist) mediaKey(attrs attributes) error {
	if p.cues != nil {
		address, _ := p.locate(attrs["URI"]) // key reports the error
		p.cues.key(attrs, address)
	}
	return p.key(attrs)
}

func (p *playlist) key(attrs attributes) error {
	if attrs["URI"] == "" {
		return nil
	}
	u, err := p.locate(attrs["URI"])
	if u != "" && !p.seenKeys[u] {
		p.seenKeys[u] = true
		p.keys = append(p.keys, u)
	}
	return err
}

func (p *playlist) manifest() *Manifest {
	m := &Manifest{Keys: p.keys}
	if len(p.streams) > 0 {
		for _, s := range p.streams {
			if s.URL != "" {
				m.Variants = append(m.Variants, s.Variant)
			}
		}
		return m
	}
	m.Live, m.Target, m.PartTarget = !p.ended, p.target, p.partTarget
	if m.Target == 0 { // ffmpeg rounds a target below half a second to 0.
		m.Target = longest(p.track.Segments)
	}
	m.Tracks = []Track{p.track}
	return m
}

func longest(segments []Segment) (d time.Duration) {
	for _, s := range segments {
		d = max(d, s.Duration)
	}
	return d
}
