package manifest

import (
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"
)

// Limits of the keys that apply to one segment. Beyond them it counts as a gap.
const (
	maxKeyFormats = 8
	maxKeyBytes   = 4096
)

// Cue is a segment of a media playlist with all that is needed to list it in
// another. Its Clock runs on from the last date that the playlist gave.
type Cue struct {
	Segment
	Gap           bool
	Discontinuity uint64 // its discontinuity sequence number
	Map           Ref
	Keys, MapKeys []Key
}

// Key is an EXT-X-KEY tag.
type Key struct {
	Method, Format, Versions, IV, ID string
	URL                              string // absolute, or as written if it is not for HTTP
}

// Cues is a media playlist, segment by segment.
type Cues struct {
	List                 []Cue
	IFrames, Independent bool
}

// cueing is the state of gathering cues.
type cueing struct {
	Cues
	running Cue // the tags that are in force
	skipped bool
}

// ReadCues returns the cues of a media playlist. A delta update gives none,
// since the discontinuities that it skips cannot be counted.
func ReadCues(body []byte, base *url.URL) (Cues, error) {
	if len(body) > MaxBytes {
		return Cues{}, errTooLarge
	}
	c := &cueing{}
	if _, err := readPlaylistWith(body, base, c); err != nil || c.skipped {
		return Cues{}, err
	}
	return c.Cues, nil
}

func (c *cueing) tag(tag string) {
	switch tag {
	case "EXT-X-DISCONTINUITY":
		c.running.Discontinuity++
		c.running.Clock = time.Time{}
	case "EXT-X-I-FRAMES-ONLY":
		c.IFrames = true
	case "EXT-X-INDEPENDENT-SEGMENTS":
		c.Independent = true
	case "EXT-X-SKIP":
		c.skipped = true
	}
}

func (c *cueing) key(attrs attributes, address string) {
	k := Key{attrs["METHOD"], attrs["KEYFORMAT"], attrs["KEYFORMATVERSIONS"], attrs["IV"], attrs["KEYID"], address}
	if k.Method == "NONE" {
		c.running.Keys = nil
		return
	}
	if k.Format == "identity" {
		k.Format = ""
	}
	if !overHTTP(attrs["URI"]) {
		k.URL = attrs["URI"]
	}
	text := strings.Join(slices.Collect(maps.Values(attrs)), "") + k.URL
	if len(text) > maxKeyBytes || strings.ContainsAny(text, "\"\r\n") || strings.Contains(k.URL+k.IV, "{$") {
		k = Key{Format: k.Format}
	}
	// Copies, or a history of keys would keep each playlist's text alive.
	for _, field := range []*string{&k.Method, &k.Format, &k.Versions, &k.IV, &k.ID, &k.URL} {
		*field = strings.Clone(*field)
	}
	keys := slices.DeleteFunc(slices.Clone(c.running.Keys), func(old Key) bool { return old.Format == k.Format })
	if len(keys) >= maxKeyFormats {
		keys, k = keys[:maxKeyFormats-1], Key{}
	}
	c.running.Keys = append(keys, k) //nolint:gocritic // keys is a copy
}

func (c *cueing) segment(s upcoming, firstDiscontinuity uint64) {
	cue := c.running
	if cue.Segment = s.Segment; cue.Clock.IsZero() {
		cue.Clock = c.running.Clock
	}
	if !cue.Clock.IsZero() {
		c.running.Clock = cue.Clock.Add(cue.Duration)
	}
	unknown := func(k Key) bool { return k.URL == "" }
	cue.Gap = cue.Gap || s.gap || s.URL == "" || slices.ContainsFunc(cue.Keys, unknown) || slices.ContainsFunc(cue.MapKeys, unknown)
	cue.Discontinuity += firstDiscontinuity
	c.List = append(c.List, cue)
}

// AddQuery returns a multivariant playlist with parameters added to each
// variant and rendition that wanted chooses by its absolute URL.
func AddQuery(body []byte, base *url.URL, query string, wanted func(address string) bool) ([]byte, error) {
	p, err := readPlaylist(body, base)
	if err != nil {
		return nil, err
	}
	var out []byte
	from := 0
	for _, s := range p.streams {
		line, quote := string(body[s.at.start:s.at.end]), ""
		if len(s.spans) == 0 { // a tag's attribute
			quote = `"`
		}
		at := strings.LastIndex(line, quote+s.uri+quote)
		if at < 0 || !wanted(s.URL) {
			continue
		}
		uri, _, _ := strings.Cut(s.uri, "#")
		at += s.at.start + len(quote) + len(uri)
		joint := "?"
		if strings.Contains(uri+s.URL, "?") {
			joint = "&"
		}
		out, from = append(append(out, body[from:at]...), joint+query...), at
	}
	return append(out, body[from:]...), nil
}
