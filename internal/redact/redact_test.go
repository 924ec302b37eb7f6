package redact

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"net/url"
	"strings"
	"testing"
)

var hidden = map[string]string{
	"/live/user7/PASSWORD/123.m3u8":                         "/live/*/*/123.m3u8",
	"/live/user7/1234/123_45.ts":                            "/live/*/*/123_45.ts",
	"/live/user7/p%40ss/seg5.ts":                            "/live/*/*/seg5.ts",
	"/live/user7/pw/123/index.m3u8":                         "/live/*/*/123/index.m3u8",
	"//live/user7//pw/123.m3u8":                             "//live/*//*/123.m3u8",
	"/tv/movie/ann/pw/9.mkv":                                "/tv/movie/*/*/9.mkv",
	"tv.example/series/ann/pw/9.mp4":                        "tv.example/series/*/*/9.mp4",
	"/timeshift/ann/pw/60/2026-01-02:10-00/9.ts":            "/timeshift/*/*/60/2026-01-02:10-00/9.ts",
	"http://tv.example:8080/ann/pw/123":                     "http://tv.example:8080/*/*/123",
	"/ann/pw/123.m3u8":                                      "/*/*/123.m3u8",
	"/live/user7/s3cret/hi/index.m3u8":                      "/live/*/*/hi/index.m3u8",
	"/user7/Xk4vTq9Z/seg5.ts":                               "/*/*/seg5.ts",
	"/tv/~edge~http~cdn.example~80/ann/pw/123":              "/tv/~edge~http~cdn.example~80/*/*/123",
	"/hls/tok/123_45.ts":                                    "/hls/*/123_45.ts",
	"/hls/ann/pw/123/tok/123_45.ts":                         "/hls/*/*/123/*/123_45.ts",
	"/hlsr/tok/ann/pw/123/tok/123_45.ts":                    "/hlsr/*/*/*/123/*/123_45.ts",
	"rtsp://ann:p@ss@10.0.0.1/live4":                        "rtsp://*@10.0.0.1/live4",
	"http://ann:p/s?s@host/a":                               "http://*@host/a",
	"/get.php?username=ann&password=pw&bare&cGFk==#part":    "/get.php?username=*&password=*&*&*#*",
	"/a;jsessionid=1/b.m3u8;x":                              "/a;*/b.m3u8;*",
	"/0123456789abcdef0123/news.m3u8":                       "/*/news.m3u8",
	"/news_123e4567-e89b-12d3-a456-426614174000_hi.m3u8":    "/news_*_hi.m3u8",
	"/eyJhbGciOiJIUzI1NiJ9.eyJhIjoxfQ.c2ln/news/hi.m3u8":    "/*/news/hi.m3u8",
	"/exp=1700000000~acl=%2f*~hmac=9f/news.m3u8":            "/*/news.m3u8",
	"/s/dXNlcjc6UEFTU1dPUkQ%3D/news.m3u8":                   "/s/*/news.m3u8",
	"/user=admin&password=pw&channel=1.sdp":                 "/*.sdp",
	"/via/http%3A%2F%2Fh%2Flive%2Fann%2Fpw%2F1.m3u8":        "/via/*.m3u8",
	"/news/chunklist_w12345_tkd293emF0b2tlbmhhc2g9YQ==.m3u": "/news/*.m3u",
}

func TestLoginsAndTokensAreHidden(t *testing.T) {
	for address, want := range hidden {
		if got := URL(address); got != want {
			t.Errorf("%s: got %s, want %s", address, got, want)
		}
	}
}

func TestOrdinaryNamesStay(t *testing.T) {
	for address := range strings.FieldsSeq(`
		/live/news/hi/index.m3u8 /live/sport/football/master.m3u8 /live/news/720p/123.ts /news/hi/17.ts /live/news/17.ts /live/17.ts
		/live/germany/sport1/index.m3u8 /live/channels/bbc1hd/hi/index.m3u8 /vod/lecture12/seg5.ts
		/hls/news/seg17.ts /hls/news/stream_0/17.ts /vod/2026/12/24.m3u8 /live/ch1/v0/seg1.m4s http://[::1]:80/a/b.mpd
		/BBCOneLondonHD1080p/index.m3u8 /DiscoveryChannelHD/tracks-v1a1/mono.m3u8 /bbc_one_hd_h264_1080p50_v2/index.m3u8
		/nationalgeographicwild/chunklist_b1500000.m3u8 /tv.isml/tv-audio_eng=64000-video=1000000.m3u8 /EUROSPORTINTERNATIONAL/a.mpd
		/Lecture-Thermodynamics-2026-Week03/QualityLevels(1500000)/a.m3u8 /a/segment_1700000000000000000.ts /i/news_1@123456/master.m3u8
		/SkySportsF1HD/media_w1234567_b800000_17.ts /caf%C3%A9/a.m3u8 /BigBuckBunny_320x180/bbb_30fps_1920x1080_8000k.mpd /live/*/*/123.m3u8`) {
		if got := URL(address); got != address {
			t.Errorf("%s became %s", address, got)
		}
	}
}

func TestSettingsNameMore(t *testing.T) {
	rules := Rules{Patterns: []string{"/s/*/tv/", "/k/t-*/", "/q/?/*/"}, Prefixes: []string{"/iptv/"}}
	for path, want := range map[string]string{
		"/s/abc/tv/news.m3u8": "/s/*/tv/news.m3u8", "/s/abc/radio/news.m3u8": "", "/s/abc": "/s/*", "/q/a/b/c": "/q/a/*/c", "/k/t-1/a.ts": "/k/*/a.ts", "/k/u-1/a.ts": "",
		"/iptv/s/abc/tv/news.m3u8": "/iptv/s/*/tv/news.m3u8", "/iptv/ann/pw/1.m3u8": "/iptv/*/*/1.m3u8",
	} {
		if got := rules.Path(path); got != cmp.Or(want, path) {
			t.Errorf("%s: got %s, want %s", path, got, cmp.Or(want, path))
		}
	}
}

func TestErrorsAreSearched(t *testing.T) {
	for err, want := range map[error]string{
		&url.Error{Op: "Get", URL: "http://ann:pw@h/live/ann/pw/1.ts?t=x", Err: errors.New("i/o timeout")}: `Get "http://*@h/live/*/*/1.ts?t=*": i/o timeout`,
		errors.New(`malformed HTTP/1.1 request "GET /ann/pw/1 HTTP/1.1"`):                                  `malformed HTTP/1.1 request "GET /*/*/1 HTTP/1.1"`,
		errors.New("no such path /ann/pw/1: gone, bad line Set-Cookie: id=1"):                              "no such path /*/*/1: gone, bad line Set-Cookie: *",
		nil: "",
	} {
		if got := Error(err); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestRandomElementsAreRecognised(t *testing.T) {
	const lower, upper, digits, tries = "abcdefghijklmnopqrstuvwxyz", "ABCDEFGHIJKLMNOPQRSTUVWXYZ", "0123456789", 500
	random := rand.New(rand.NewPCG(1, 2))
	for _, alphabet := range []string{digits + "abcdef", lower + digits, upper + "234567", lower + upper, lower + upper + digits + "-_"} {
		for length, allowed := range map[int]int{16: tries / 8, 22: tries / 25, 32: tries / 100, 64: 0} {
			missed := 0
			for range tries {
				token := make([]byte, length)
				for i := range token {
					token[i] = alphabet[random.IntN(len(alphabet))]
				}
				if Name(string(token)) == string(token) {
					missed++
				}
			}
			if missed > allowed {
				t.Errorf("%d of %d tokens of %d characters from %s were shown", missed, tries, length, alphabet)
			}
		}
	}
}

func FuzzURL(f *testing.F) {
	for address := range hidden {
		f.Add(address)
	}
	f.Fuzz(func(t *testing.T, text string) {
		const secret = "planted"
		Text(text)
		if got := URL("http://host/" + text + "?a=" + secret); strings.Count(got, secret) > strings.Count(text, secret) {
			t.Errorf("%q became %q", text, got)
		}
	})
}
