package manifest

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

var errMixed = errors.New("playlist has both variants and segments")

// stream is an entry of a multivariant playlist.
type stream struct {
	Variant
	video bool   // has a place in the ladder
	uri   string // as written
	at    span   // the line with its URI

	codecs string
	group  string // of its audio
	spans  []span // its tag and its URI line
}

func (p *playlist) beginStream(attrs attributes) error {
	bandwidth, _ := attrs.size("BANDWIDTH") // Players do without it.
	p.pending = &stream{
		Variant: Variant{Bandwidth: bandwidth},
		video:   attrs["RESOLUTION"] != "" || mayBeVideo(attrs["CODECS"]),
		spans:   []span{p.span},
		codecs:  attrs["CODECS"], group: attrs["AUDIO"],
	}
	return nil
}

func (p *playlist) endStream(uri string) error {
	s := *p.pending
	p.pending = nil
	s.uri, s.spans = uri, append(s.spans, p.span)
	return p.addStream(s)
}

func (p *playlist) rendition(attrs attributes) error {
	p.noteAudio(attrs)
	if attrs["URI"] == "" { // It is carried inside the variants.
		return nil
	}
	bandwidth, _ := attrs.size("BANDWIDTH") // Players do without it.
	return p.addStream(stream{Variant: Variant{Bandwidth: bandwidth}, uri: attrs["URI"]})
}

func (p *playlist) addStream(s stream) (err error) {
	switch {
	case p.numbered:
		return errMixed
	case len(p.streams) == maxTracks:
		return fmt.Errorf("more than %d variants", maxTracks)
	}
	s.at = p.span
	s.URL, err = p.locate(s.uri)
	p.streams = append(p.streams, s)
	return err
}

// rankStreams sets the layers. One video playlist is often listed once for each
// audio group; it counts once, at its least bandwidth.
func (p *playlist) rankStreams() {
	minBandwidth := map[string]int64{}
	for _, s := range p.streams {
		if b, seen := minBandwidth[s.uri]; s.video && (!seen || s.Bandwidth < b) {
			minBandwidth[s.uri] = s.Bandwidth
		}
	}
	rungs := newLadder(slices.Collect(maps.Values(minBandwidth)))
	for i, s := range p.streams {
		if s.video {
			p.streams[i].Layer = rungs.layer(minBandwidth[s.uri])
		}
	}
}
