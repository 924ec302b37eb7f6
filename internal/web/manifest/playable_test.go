package manifest

import "testing"

func TestPlayablesHaveTheirDefaultAudio(t *testing.T) {
	m := mustParse(t, `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",URI="fr"
#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="a",DEFAULT=YES,URI="text"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",DEFAULT=YES,URI="en"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="b",DEFAULT=YES
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="b",URI="fr"
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=9,URI="frames"
#EXT-X-STREAM-INF:AUDIO="a"
apart
#EXT-X-STREAM-INF:AUDIO="b"
inside
#EXT-X-STREAM-INF:CODECS="mp4a.40.2",AUDIO="a"
en
`)
	equal(t, "playables", m.Playables, []Playable{
		{Variant: Variant{URL: dir + "apart"}, Video: true, Audio: dir + "en"},
		{Variant: Variant{URL: dir + "inside"}, Video: true},
		{Variant: Variant{URL: dir + "en"}, Codecs: "mp4a.40.2"},
	})
}
