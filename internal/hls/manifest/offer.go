package manifest

import (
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

// without copies text less the cuts, which are in order and do not overlap.
func without(text []byte, cuts []span) []byte {
	out, from := make([]byte, 0, len(text)), 0
	for _, c := range cuts {
		out = append(out, text[from:c.start]...)
		from = c.end
	}
	return append(out, text[from:]...)
}
