package manifest

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const (
	highSet   = `<AdaptationSet contentType="video"><Representation id="high" bandwidth="900"/></AdaptationSet>`
	middleRep = `<Representation id="middle" bandwidth='500' ><BaseURL>m</BaseURL></Representation>`
	ladderMPD = "<MPD><!-- é -->\r\n<Period>" + highSet + `
<AdaptationSet mimeType="video/mp4">` + middleRep + `<Representation id="low" bandwidth="200"><BaseURL>é</BaseURL></Representation></AdaptationSet>
<AdaptationSet mimeType="video/mp4"><EssentialProperty schemeIdUri="http://dashif.org/guidelines/trickmode"/><Representation id="trick" bandwidth="9"/></AdaptationSet>
<AdaptationSet mimeType="audio/mp4"><Representation id="audio" bandwidth="999"/></AdaptationSet></Period></MPD>
`
)

func offer(t *testing.T, text string, top int) string {
	t.Helper()
	out, err := Offer([]byte(text), top)
	if err != nil {
		t.Fatal(err)
	}
	return string(out)
}

func TestOfferPlaylist(t *testing.T) {
	equal(t, "all", offer(t, multivariant, 2), multivariant)
	less := strings.Replace(multivariant, highVariant, "", 1)
	equal(t, "two layers", offer(t, multivariant, 1), less)
	equal(t, "one layer", offer(t, multivariant, 0), strings.Replace(less, middleVariant, "", 1))
	equal(t, "media playlist", offer(t, mediaPlaylist, 0), mediaPlaylist)
	if _, err := Offer([]byte(multivariant), -1); err == nil {
		t.Error("offered no layer at all")
	}
}

func TestOfferMPDInEveryEncoding(t *testing.T) {
	for _, c := range []struct {
		declared string
		actual   encoding.Encoding
	}{
		{"UTF-8", unicode.UTF8},
		{"UTF-8", unicode.UTF8BOM},
		{"utf-16", unicode.UTF8},
		{"ISO-8859-1", charmap.ISO8859_1},
		{"UTF-16", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
		{"UTF-16BE", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	} {
		encode := func(text string) string {
			out, err := c.actual.NewEncoder().String(`<?xml version="1.0" encoding="` + c.declared + `"?>` + text)
			if err != nil {
				t.Fatal(err)
			}
			return out
		}
		whole, less := encode(ladderMPD), strings.Replace(ladderMPD, highSet, "", 1)
		m := mustParse(t, whole)
		equal(t, c.declared+" layers", layers(m), []int{2, 1, 0, 0, 0})
		equal(t, c.declared+" URL", m.Tracks[2].Segments[0].URL, dir+"%C3%A9")
		equal(t, c.declared+" all", offer(t, whole, 2), whole)
		equal(t, c.declared+" two layers", offer(t, whole, 1), encode(less))
		equal(t, c.declared+" one layer", offer(t, whole, 0), encode(strings.Replace(less, middleRep, "", 1)))
	}
}
