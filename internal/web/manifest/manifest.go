// Package manifest reads HLS playlists (RFC 8216 and its second edition) and
// DASH MPDs (ISO/IEC 23009-1) for what a cache needs: which URLs are segments
// of which rendition, and in what order. It fetches nothing.
//
// The parsers are our own because a cache must read whatever players accept.
// The playlist package of gohlslib v2.4.3 refuses a byte order mark, a preload
// hint for a map, and a byte range that ends in "@", all of which players take.
package manifest

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"time"
)

// Limits of one manifest. To exceed one is an error.
const (
	MaxBytes    = 8 << 20
	maxLines    = 400_000  // of a playlist
	maxTracks   = 4096     // variants, or representations over all periods
	maxSegments = 100_000  // in all tracks, parts included
	maxURL      = 16 << 10 // bytes in one URL
	maxURLBytes = 32 << 20 // bytes in all URLs, once absolute
	maxDuration = 200 * 365 * 24 * time.Hour
)

// ErrNotManifest says that a body is neither an HLS playlist nor an MPD.
var ErrNotManifest = errors.New("neither an HLS playlist nor a DASH MPD")

var errTooLarge = fmt.Errorf("manifest is larger than %d bytes", MaxBytes)

// Manifest is a multivariant playlist, a media playlist or an MPD.
type Manifest struct {
	DASH bool
	// Live is false for a multivariant playlist, which does not tell.
	Live bool
	// Target is the HLS target duration, or for DASH the least of the segment
	// durations and a non-zero minimumUpdatePeriod. It is 0 if nothing tells.
	Target     time.Duration
	PartTarget time.Duration
	Epoch      string // DASH availabilityStartTime, as written
	Variants   []Variant
	Playables  []Playable
	Keys       []string // HTTP URLs of keys and session keys, each once
	Tracks     []Track

	// Entries is every segment of a media playlist, gaps too. Those of a delta
	// update lack the discontinuities, and maybe the keys and maps, that it skips.
	Entries              []Entry
	IFrames, Independent bool
	Breaks               int // how often "#EXT-X-DISCONTINUITY" occurs, the sequence tag included
	Kept                 Kept
	Skipped              Kept // the numbers that a delta update leaves out

	Variables map[string]string // of a multivariant playlist, for Imports
	Unread    string            // the line and cause of the first URL that had to be left out
}

// Kept says, if Count > 0, that a playlist begins with the segments First to
// First+Count-1, and that their entries are as the Reader's last successful Read
// of a full playlist had them, given or kept. They are left out of Entries and
// Tracks[0].Segments; all else is complete. A date that was implied may now be stated.
type Kept struct{ First, Count uint64 }

// Variant is a media playlist that a multivariant playlist names.
type Variant struct {
	URL       string
	Bandwidth int64
	Layer     int
}

// Track is an HLS media playlist or a DASH representation.
type Track struct {
	// ID is empty for HLS. For DASH it is the representation's id, followed by
	// "@" and the period's if that period has a numbering of its own.
	ID            string
	Bandwidth     int64
	Layer         int
	Discontinuity uint64 // EXT-X-DISCONTINUITY-SEQUENCE
	Inits         []Ref
	// Segments rise in Sequence. Gaps and skipped segments take a number but are
	// not listed, and Templates may cover more than is listed.
	Segments  []Segment
	Parts     []Ref // low-latency parts and preload hints
	Templates []Template
}

// Ref is a resource or a range of one. Length 0 means from Offset to the end.
type Ref struct {
	URL            string
	Offset, Length int64
}

// Segment is a whole media segment.
type Segment struct {
	Ref
	Sequence uint64 // media sequence number, $Number$ or $Time$
	Duration time.Duration
	Clock    time.Time // explicit program date-time, or zero
}

// Parse reads a manifest that was fetched from base. URLs come back absolute
// and without fragment. A URL that is bad or needs an unknown variable is left out.
// Slips that players forgive are no error.
func Parse(body []byte, base *url.URL) (*Manifest, error) { return new(Reader).Read(body, base) }

const byteOrderMark = "\ufeff"

// isPlaylist tells HLS from a plain M3U list, which has no EXT-X tags.
func isPlaylist(body []byte) bool {
	return beginsList(body) && (bytes.Contains(body, []byte("#EXT-X-")) || bytes.Contains(body, []byte("#ext-x-")))
}

func beginsList(body []byte) bool {
	const tag = "#EXTM3U"
	text := bytes.TrimLeft(body, byteOrderMark+" \t\r\n")
	return bytes.EqualFold(text[:min(len(text), len(tag))], []byte(tag))
}

// Begins reports whether the first bytes of a body may be a manifest's, whatever its name and type.
func Begins(head []byte) bool {
	text := bytes.TrimLeft(head, byteOrderMark+" \t\r\n")
	return beginsList(text) || bytes.HasPrefix(text, []byte("<")) && bytes.Contains(text, []byte("<MPD"))
}
