package manifest

import (
	"slices"
	"strings"
)

// Limits of the keys that apply to one segment. Beyond them it counts as a gap.
const (
	maxKeyFormats = 8
	maxKeyBytes   = 4096
)

// Entry is a segment of a media playlist with all that is needed to list it in
// another. Its Clock runs on from the last date that the playlist gave, and
// its Duration is a likely one where the playlist's cannot be right.
type Entry struct {
	Segment
	Gap           bool
	Discontinuity uint64 // its discontinuity sequence number
	Map           Ref
	Keys, MapKeys []Key // shared between entries
	// In a delta update, the tags in force may be among those that were skipped.
	SkippedKeys, SkippedMap bool
}

// Key is an EXT-X-KEY tag.
type Key struct {
	Method, Format, Versions, IV, ID string
	URL                              string // absolute, or as written if it is not for HTTP
}

func (e Entry) equal(o Entry) bool {
	return e.Ref == o.Ref && e.Sequence == o.Sequence && e.Duration == o.Duration && e.Clock.Equal(o.Clock) &&
		e.Gap == o.Gap && e.Discontinuity == o.Discontinuity &&
		e.Map == o.Map && slices.Equal(e.Keys, o.Keys) && slices.Equal(e.MapKeys, o.MapKeys)
}

// withKey returns the keys in force after an EXT-X-KEY tag. It does not change keys.
func withKey(keys []Key, attrs attributes, address string) []Key {
	k := Key{attrs["METHOD"], attrs["KEYFORMAT"], attrs["KEYFORMATVERSIONS"], attrs["IV"], attrs["KEYID"], address}
	if k.Method == "NONE" {
		return nil
	}
	if k.Format == "identity" {
		k.Format = ""
	}
	if !overHTTP(attrs["URI"]) {
		k.URL = attrs["URI"]
	}
	const unquotable = "\"\r\n"
	size, bad := len(k.URL), strings.ContainsAny(k.URL, unquotable) || strings.Contains(k.URL+k.IV, "{$")
	for _, value := range attrs {
		size, bad = size+len(value), bad || strings.ContainsAny(value, unquotable)
	}
	if bad || size > maxKeyBytes {
		k = Key{Format: k.Format}
	}
	// Copies, or each key would keep its whole line alive.
	for _, field := range k.fields() {
		*field = strings.Clone(*field)
	}
	keys = slices.DeleteFunc(slices.Clone(keys), func(old Key) bool { return old.Format == k.Format })
	if len(keys) >= maxKeyFormats {
		keys, k = keys[:maxKeyFormats-1], Key{}
	}
	return append(keys, k)
}

func (k *Key) fields() [6]*string {
	return [...]*string{&k.Method, &k.Format, &k.Versions, &k.IV, &k.ID, &k.URL}
}

// entry completes a segment with the tags in force, and moves the clock on.
func (m *media) entry(s upcoming) Entry {
	e := Entry{
		Segment: s.Segment, Discontinuity: m.track.Discontinuity + m.discontinuities,
		Map: m.init, Keys: m.keys, MapKeys: m.initKeys,
		SkippedKeys: m.skipped > 0 && !m.keyStated, SkippedMap: m.skipped > 0 && m.init.URL == "",
	}
	e.Duration = m.likelyDuration(s.Duration)
	m.duration = e.Duration
	if e.Clock.IsZero() {
		e.Clock = m.clock
	}
	if !e.Clock.IsZero() {
		m.clock = e.Clock.Add(e.Duration)
	}
	unknown := func(k Key) bool { return k.URL == "" }
	e.Gap = m.initUnknown || s.gap || s.URL == "" || slices.ContainsFunc(e.Keys, unknown) || slices.ContainsFunc(e.MapKeys, unknown)
	return e
}
