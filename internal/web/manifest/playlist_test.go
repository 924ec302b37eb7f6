package manifest

import (
	"errors"
	"strings"
	"testing"
	"time"
)

const mediaPlaylist = `#EXTM3U
#EXT-X-TARGETDURATION:2
#EXT-X-MEDIA-SEQUENCE:10
#EXT-X-PLAYLIST-TYPE:EVENT
#EXT-X-DEFINE:NAME="dir",VALUE="../a,b"
#EXT-X-DEFINE:QUERYPARAM="token"
#EXT-X-DEFINE:IMPORT="elsewhere"
#EXT-X-SKIP:SKIPPED-SEGMENTS=2
#EXT-X-KEY:METHOD=SAMPLE-AES,URI="skd://id:not-a-port"
#EXT-X-KEY:METHOD=AES-128,URI="/key?t={$token}"
#EXT-X-MAP:URI="{$dir}/init.mp4",BYTERANGE="10@5"
<b>Notice</b>: in live.php
#EXT-X-PROGRAM-DATE-TIME:2024-01-02T03:04:05.5+0100
#EXTINF:2,a title, with a comma
{$dir}/é 12.ts?t={$token}&q=a b#fragment
#EXT-X-GAP
#EXTINF:2,
gap.ts
#EXTINF:2,
{$elsewhere}/14.ts
#EXT-X-DISCONTINUITY
#EXTINF:1.5
15.ts
#EXT-X-PART:DURATION=1,URI="16.ts",BYTERANGE="100@0"
#EXT-X-PART:DURATION=1,URI="16.ts",BYTERANGE="50"
#EXT-X-PRELOAD-HINT:TYPE=PART,URI="16.ts",BYTERANGE-START=150`

func TestMediaPlaylist(t *testing.T) {
	const host = "http://origin.test/"
	for _, text := range []string{mediaPlaylist, byteOrderMark + strings.ReplaceAll(mediaPlaylist, "\n", "\r\n")} {
		m := mustParse(t, text)
		first := &m.Tracks[0].Segments[0]
		first.Clock = first.Clock.UTC()
		equal(t, "entries", len(m.Entries), 4)
		m.Entries = nil
		equal(t, "manifest", *m, Manifest{
			Live: true, Breaks: 1, Target: 2 * time.Second, Keys: []string{host + "key?t=abc"},
			Skipped: Kept{10, 2}, Unread: `line 20: variable "elsewhere" is neither in the query nor in a multivariant playlist that has passed`,
			Tracks: []Track{{
				Inits: []Ref{{host + "a,b/init.mp4", 5, 10}},
				Segments: []Segment{
					{Ref{URL: host + "a,b/%C3%A9%2012.ts?t=abc&q=a%20b"}, 12, 2 * time.Second, time.Date(2024, 1, 2, 2, 4, 5, 5e8, time.UTC)},
					{Ref{URL: dir + "15.ts"}, 15, 1500 * time.Millisecond, time.Time{}},
				},
				Parts: []Ref{{dir + "16.ts", 0, 100}, {dir + "16.ts", 100, 50}, {dir + "16.ts", 150, 0}},
			}},
		})
	}
}

func TestTargetOfZeroFallsBackToTheSegments(t *testing.T) {
	m := mustParse(t, "#EXTM3U\n#EXT-X-TARGETDURATION:0\n#EXTINF:0.4,\na.ts\n#EXTINF:0.2,\nb.ts\n")
	equal(t, "target", m.Target, 400*time.Millisecond)
}

const (
	highVariant   = "#EXT-X-STREAM-INF:CODECS=\"avc1.1,mp4a.40.2\",BANDWIDTH=900\r\nhigh.m3u8\r\n"
	middleVariant = "#EXT-X-STREAM-INF:BANDWIDTH=500\r\nmiddle.m3u8"
	multivariant  = byteOrderMark + "#EXTM3U\r\n#EXT-X-SESSION-KEY:METHOD=AES-128,URI=\"k\"\r\n" + highVariant +
		"# a comment\r\n#EXT-X-STREAM-INF:BANDWIDTH=64,CODECS=\"mp4a.40.2\"\r\naudio.m3u8\r\n" +
		"#EXT-X-STREAM-INF:BANDWIDTH=200\r\nlow.m3u8\r\n" + middleVariant
)

func TestMultivariant(t *testing.T) {
	m := mustParse(t, multivariant)
	equal(t, "audio is no step of the ladder", layers(m), []int{2, 0, 0, 1})
	equal(t, "session key", m.Keys, []string{dir + "k"})
	equal(t, "two steps", layers(mustParse(t, strings.Replace(multivariant, highVariant, "", 1))), []int{0, 0, 1})
}

func TestOtherBodiesAreNotManifests(t *testing.T) {
	for _, body := range []string{
		"", "hello", "\x47\x40\x00\x10", "<html><MPD/></html>", "<", `{"MPD":1}`,
		"#EXTM3U\n#EXTINF:-1,Radio\nhttp://origin.test/endless\n",
	} {
		if _, err := Parse([]byte(body), testBase); !errors.Is(err, ErrNotManifest) {
			t.Errorf("Parse(%q): %v", body, err)
		}
		if _, err := Offer([]byte(body), 0); !errors.Is(err, ErrNotManifest) {
			t.Errorf("Offer(%q): %v", body, err)
		}
	}
}

func wantError(t *testing.T, text, want string) {
	t.Helper()
	_, err := Parse([]byte(text), testBase)
	if err == nil || errors.Is(err, ErrNotManifest) || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func TestBadPlaylists(t *testing.T) {
	const segment, variant = "#EXTINF:1\na\n", "#EXT-X-STREAM-INF:BANDWIDTH=1\na\n"
	long := `#EXT-X-DEFINE:NAME="v",VALUE="` + strings.Repeat("x", 8000) + "\"\n"
	for want, text := range map[string]string{
		"line 5: EXT-X-SKIP: stands after": segment + "#EXT-X-SKIP:SKIPPED-SEGMENTS=1",
		"line 7: sequence number exceeds":  "#EXT-X-MEDIA-SEQUENCE:18446744073709551615\n" + segment + segment,
		"line 6: playlist has both":        variant + segment,
		"line 5: URL is longer":            long + "#EXTINF:1\n{$v}{$v}{$v}",
		"URLs add up":                      long + strings.Repeat("#EXTINF:1\n{$v}\n", 5000),
		"more than 100000 segments":        strings.Repeat(segment, maxSegments+1),
		"more than 4096 variants":          strings.Repeat(variant, maxTracks+1),
		"more than 400000 lines":           strings.Repeat("\n", maxLines),
		"larger than":                      strings.Repeat("#", MaxBytes),
	} {
		wantError(t, "#EXTM3U\n#EXT-X-VERSION:9\n"+text, want)
	}
}
