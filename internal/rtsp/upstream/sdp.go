package upstream

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
)

const (
	maxTracks  = 16
	maxFormats = 16 // of a track
)

// Description is what can be used of a server's SDP.
type Description struct {
	Title     string
	Tracks    []Track // one at least
	control   string
	flaws     []string
	signature string
}

// Track is one medium, with one format at least.
type Track struct {
	*description.Media
	Clock   int // ticks in a second
	control string
	secure  bool            // it is described as SRTP
	mikey   string          // the server's key for that, if the SDP has it
	types   map[uint8]uint8 // from the server's payload types to its formats'
}

// MPEGTS reports whether the track is a transport stream.
func (t Track) MPEGTS() bool {
	_, is := t.Formats[0].(*format.MPEGTS)
	return is
}

// Medias are the tracks'.
func (d Description) Medias() (medias []*description.Media) {
	for _, t := range d.Tracks {
		medias = append(medias, t.Media)
	}
	return medias
}

// Signature is all that a viewer's decoders depend on, as described, whatever is done to the formats since.
func (d Description) Signature() string { return d.signature }

func (d Description) sign() string {
	var text strings.Builder
	for _, t := range d.Tracks {
		for _, f := range t.Formats {
			fmt.Fprintln(&text, t.Type, f.PayloadType(), f.RTPMap(), f.FMTP())
		}
	}
	return text.String()
}

// section is the lines of an SDP from one m= to the next.
type section struct {
	media      []string // its type, port, protocol and payload types
	attributes [][2]string
}

// attribute returns what follows a prefix in the first attribute of a name that has it.
func (s section) attribute(name, prefix string) (string, bool) {
	for _, a := range s.attributes {
		if rest, ok := strings.CutPrefix(a[1], prefix); ok && a[0] == name {
			return strings.TrimSpace(rest), true
		}
	}
	return "", false
}

func (s section) mikey() string {
	text, _ := s.attribute("key-mgmt", "mikey ")
	return text
}

// parseSDP reads only the lines that playing needs, so that no other can be wrong. Root is what controls are relative to.
func parseSDP(text, root string) (d Description, err error) {
	sections := []section{{}}
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\r' || r == '\n' || r == 0 }) {
		switch kind, value, _ := strings.Cut(strings.TrimSpace(line), "="); kind {
		case "s":
			d.Title = cmp.Or(d.Title, value)
		case "m":
			sections = append(sections, section{media: strings.Fields(value)})
		case "a":
			name, value, _ := strings.Cut(strings.ReplaceAll(value, "\t", " "), ":")
			last := &sections[len(sections)-1]
			last.attributes = append(last.attributes, [2]string{strings.ToLower(strings.TrimSpace(name)), strings.TrimSpace(value)})
		}
	}
	d.control = root
	if control, _ := sections[0].attribute("control", ""); absolute(control) {
		d.control = control
	}
	// A camera's loudspeaker is sendonly, but some servers call all that they send so.
	sendOnly := func(s section) bool { _, is := s.attribute("sendonly", ""); return is }
	hasForward := slices.ContainsFunc(sections[1:], func(s section) bool { return !sendOnly(s) })
	for i, s := range sections[1:] {
		if hasForward && sendOnly(s) && !slices.Contains(s.media, "video") {
			continue
		}
		if len(d.Tracks) == maxTracks || len(d.flaws) == maxTracks {
			d.flaws = append(d.flaws, fmt.Sprintf("the tracks from number %d on are left out", i+1))
			break
		}
		if t, err := s.track(d.control); err != nil {
			d.flaws = append(d.flaws, fmt.Sprintf("track %d is left out: %v", i+1, err))
		} else {
			t.secure, t.mikey = strings.Contains(strings.ToUpper(s.media[2]), "SAVP"), cmp.Or(s.mikey(), sections[0].mikey())
			d.Tracks = append(d.Tracks, t)
		}
	}
	if len(d.Tracks) == 0 {
		return d, errors.New(strings.Join(slices.Insert(d.flaws, 0, "the server describes no media that can be played"), "; "))
	}
	d.signature = d.sign()
	return d, nil
}

func (s section) track(root string) (Track, error) {
	if len(s.media) < 4 {
		return Track{}, errors.New("its m= line names no payload type")
	}
	control, _ := s.attribute("control", "")
	t := Track{Media: &description.Media{Type: description.MediaType(strings.ToLower(s.media[0]))}, control: resolve(root, control), types: map[uint8]uint8{}}
	failure := errors.New("it only repairs another")
	for _, name := range s.media[3:min(len(s.media), 3+maxFormats)] {
		p, err := s.payload(name)
		if err == nil && p.repairs() {
			continue
		}
		var f format.Format
		if err == nil {
			f, err = p.format()
		}
		if err != nil {
			failure = err
		} else if !slices.ContainsFunc(t.Formats, func(other format.Format) bool { return other.PayloadType() == f.PayloadType() }) {
			t.Formats, t.types[p.number], t.Clock = append(t.Formats, f), f.PayloadType(), cmp.Or(t.Clock, p.clockOf(f))
		}
	}
	if t.Formats == nil {
		return t, failure
	}
	return t, nil
}

func absolute(uri string) bool {
	scheme, _, _ := strings.Cut(strings.ToLower(uri), "://")
	return strings.Contains(uri, "://") && (scheme == "rtsp" || scheme == "rtsps")
}

func authority(uri string) string {
	_, rest, _ := strings.Cut(uri, "://")
	return rest[:strings.IndexAny(rest+"/", "/?")]
}

// resolve appends, even after a query, as servers expect of ffmpeg and VLC.
func resolve(root, control string) string {
	switch {
	case control == "" || control == "*":
		return root
	case absolute(control):
		// A server behind a NAT names itself by an address that it may not answer to.
		return strings.Replace(control, "://"+authority(control), "://"+authority(root), 1)
	case control[0] == '?' || control[0] == '/' || strings.HasSuffix(root, "/"):
		return root + control
	}
	return root + "/" + control
}
