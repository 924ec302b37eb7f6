package manifest

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
)

// Offer returns a multivariant playlist or an MPD less its variants or
// representations above topLayer, and less any adaptation set that this
// empties. All other bytes stay as they are; so does a media playlist.
func Offer(body []byte, topLayer int) ([]byte, error) {
	switch {
	case topLayer < 0:
		return nil, fmt.Errorf("layer %d would leave nothing to play", topLayer)
	case len(body) > MaxBytes:
		return nil, errTooLarge
	case !isPlaylist(body):
		return offerMPD(body, topLayer)
	}
	p, err := readPlaylist(body, &url.URL{})
	if err != nil {
		return nil, err
	}
	var cuts []span
	for _, s := range p.streams {
		if s.Layer > topLayer {
			cuts = append(cuts, s.spans...)
		}
	}
	return without(body, cuts), nil
}

func offerMPD(body []byte, topLayer int) ([]byte, error) {
	doc, err := readDocument(body)
	if err != nil {
		return nil, err
	}
	periods, _, err := readPeriods(doc.root)
	if err != nil {
		return nil, err
	}
	var cuts []span
	for _, p := range periods {
		cuts = append(cuts, spansAbove(p.reps, topLayer)...)
	}
	if doc.charset == nil || len(cuts) == 0 {
		return without(body, cuts), nil
	}
	if again, err := doc.charset.NewEncoder().Bytes(doc.text); err != nil || !bytes.Equal(again, body) {
		return nil, errors.New("the MPD cannot be written back unchanged in its encoding")
	}
	return doc.charset.NewEncoder().Bytes(without(doc.text, cuts))
}

// spansAbove returns what to cut from one period.
func spansAbove(reps []representation, topLayer int) (cuts []span) {
	kept := map[*element]bool{}
	for _, r := range reps {
		kept[r.set] = kept[r.set] || r.layer <= topLayer
	}
	for _, r := range reps {
		switch {
		case !kept[r.set] && r.element == r.set.child("Representation"):
			cuts = append(cuts, r.set.span)
		case kept[r.set] && r.layer > topLayer:
			cuts = append(cuts, r.span)
		}
	}
	return cuts
}

// without copies text less the cuts, which are in order and do not overlap.
func without(text []byte, cuts []span) []byte {
	out, from := make([]byte, 0, len(text)), 0
	for _, c := range cuts {
		out = append(out, text[from:c.start]...)
		from = c.end
	}
	return append(out, text[from:]...)
}
