package manifest

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
)

// media is the part of a playlist's state that only a media playlist needs.
type media struct {
	progress
	inForce
	track                Track
	entries              []Entry
	target, partTarget   time.Duration
	ended, delta         bool
	skipped              uint64
	keyStated            bool
	iFrames, independent bool
	first                uint64 // EXT-X-MEDIA-SEQUENCE
	numbered             bool   // a segment has taken its number
	listed               bool   // the last segment is in the track
	next                 upcoming
	lastPart             Ref
	seenInits            map[Ref]bool
}

// inForce is what one segment passes on to the next.
type inForce struct {
	keys, initKeys []Key
	init           Ref
	initUnknown    bool
	clock          time.Time
	duration       time.Duration // of the last segment
	segmentEnd     int64         // where the last byte range ended
}

// upcoming gathers the tags that stand before a segment's URI.
type upcoming struct {
	Segment
	announced, gap bool
}

func (p *playlist) mediaTag(tag, value string) (err error) {
	switch tag {
	case "EXTINF":
		p.next.announced, p.next.Duration = true, leadingSeconds(value)
	case "EXT-X-BYTERANGE":
		if p.next.Ref, err = parseByteRange(value, p.segmentEnd); err != nil {
			p.leaveOut(err)
			p.next.Ref, p.next.gap = Ref{}, true
		}
	case "EXT-X-PROGRAM-DATE-TIME":
		p.next.Clock, _ = parseClock(value) // Players go on without a date.
	case "EXT-X-GAP":
		p.next.gap = true
	case "EXT-X-DISCONTINUITY":
		p.discontinuities++
		p.clock = time.Time{}
	default:
		return p.playlistTag(tag, value)
	}
	return nil
}

// playlistTag reads a tag that applies to the whole playlist.
func (p *playlist) playlistTag(tag, value string) (err error) {
	switch tag {
	case "EXT-X-TARGETDURATION":
		p.target = leadingSeconds(value)
	case "EXT-X-MEDIA-SEQUENCE":
		err = p.setFirst(p.firstNumber(value))
	case "EXT-X-DISCONTINUITY-SEQUENCE":
		p.track.Discontinuity, _ = leadingCount(value) // Players take 0 for what is no number.
	case "EXT-X-PLAYLIST-TYPE":
		p.ended = p.ended || strings.TrimSpace(value) == "VOD"
	case "EXT-X-ENDLIST":
		p.ended = true
	case "EXT-X-I-FRAMES-ONLY":
		p.iFrames = true
	case "EXT-X-INDEPENDENT-SEGMENTS":
		p.independent = true
	default:
		return nil
	}
	p.unsettled = p.unsettled || p.numbered
	return err
}

// parseByteRange reads "length[@offset]"; the offset defaults to implied.
func parseByteRange(value string, implied int64) (r Ref, err error) {
	length, offset, _ := strings.Cut(value, "@")
	if r.Length, err = leadingSize(length); err != nil {
		return r, err
	}
	r.Offset = implied
	if offset != "" {
		r.Offset, err = leadingSize(offset)
	}
	if err == nil && (r.Length == 0 || r.Offset > math.MaxInt64-r.Length) {
		err = fmt.Errorf("byte range %.40q is empty or too far", value)
	}
	return r, err
}

func (p *playlist) endSegment(uri string) (err error) {
	s := p.next
	if len(p.streams) > 0 {
		return errMixed
	}
	s.Sequence = p.first + p.passed
	if s.Sequence < p.first || p.passed == math.MaxUint64 {
		return errSequence
	}
	p.next, p.numbered, p.segmentEnd = upcoming{}, true, s.Offset+s.Length
	p.passed++
	if s.URL, err = p.locate(uri); err != nil {
		return err
	}
	p.entries = append(p.entries, p.entry(s))
	p.listed = s.URL != "" && !s.gap
	if p.listed {
		p.track.Segments = append(p.track.Segments, s.Segment)
	}
	err = p.addSegment()
	p.saveCheckpoint()
	return err
}

func (p *playlist) skip(attrs attributes) error {
	n, err := leadingCount(attrs["SKIPPED-SEGMENTS"])
	if p.numbered && n > 0 {
		return errors.New("stands after the first segment")
	}
	p.delta = true
	p.passed, p.skipped = p.passed+n, p.skipped+n
	if p.passed < n {
		return errSequence
	}
	return err
}

// ranged reads a tag's URI and BYTERANGE. A range without offset follows
// previous if that is of the same resource.
func (p *playlist) ranged(attrs attributes, previous Ref) (r Ref, err error) {
	u, err := p.locate(attrs["URI"])
	if err == nil && attrs["BYTERANGE"] != "" {
		if u != previous.URL {
			previous = Ref{}
		}
		if r, err = parseByteRange(attrs["BYTERANGE"], previous.Offset+previous.Length); err != nil {
			p.leaveOut(err)
			return Ref{}, nil
		}
	}
	r.URL = u
	return r, err
}

func (p *playlist) initSection(attrs attributes) error {
	r, err := p.ranged(attrs, Ref{})
	p.init, p.initKeys, p.initUnknown = r, p.keys, r.URL == ""
	p.addInit(r)
	return err
}

func (p *playlist) addInit(r Ref) { p.addUse(use{Ref: r, before: p.first + p.passed}) }

func (p *playlist) part(attrs attributes) (err error) {
	if p.lastPart, err = p.ranged(attrs, p.lastPart); err != nil || attrs["GAP"] == "YES" {
		return err
	}
	return p.addPart(p.lastPart)
}

func (p *playlist) addPart(r Ref) error {
	if r.URL != "" {
		p.track.Parts = append(p.track.Parts, r)
	}
	return p.addSegment()
}

func (p *playlist) partInfo(attrs attributes) error {
	p.partTarget = leadingSeconds(attrs["PART-TARGET"])
	return nil
}

func (p *playlist) preloadHint(attrs attributes) error {
	if attrs["TYPE"] == "KEY" {
		return p.key(attrs)
	}
	if attrs["TYPE"] != "PART" && attrs["TYPE"] != "MAP" {
		return nil
	}
	address, uriErr := p.locate(attrs["URI"])
	offset, offsetErr := attrs.size("BYTERANGE-START")
	length, lengthErr := attrs.size("BYTERANGE-LENGTH")
	if cmp.Or(uriErr, offsetErr, lengthErr) != nil {
		return uriErr // A hint that cannot be read is not needed.
	}
	r := Ref{address, offset, length}
	if attrs["TYPE"] == "MAP" {
		p.addInit(r)
		return nil
	}
	return p.addPart(r)
}
