package web_test

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"slwcache/internal/front"
)

// airList publishes 100.ts to 115.ts in the playlists that write gives. Two viewers watch them.
func (r *rig) airList(path string, write func(first int, names []string) []byte, header ...string) {
	r.t.Helper()
	for first := 100; first < 114; first++ {
		names := numbered("%d.ts", first, 3)
		r.clock.advance(target)
		r.origin.publish("", first, names)
		file, _, _ := strings.Cut(path, "?")
		r.origin.put(file, write(first, names), header...)
		for range 2 {
			r.load(path)
			for _, name := range names {
				r.want("/"+name, video(name))
			}
		}
	}
	for _, name := range numbered("/%d.ts", 100, 16) {
		r.origin.wantFetches(r.t, name, 1)
	}
	r.wantRestarts(0)
}

func TestAPlaylistWithASlipIsCachedAndShifted(t *testing.T) {
	for name, slip := range map[string]string{"negative": "#EXTINF:-1.4,\n", "missing": "", "bad date": "#EXT-X-PROGRAM-DATE-TIME:0\n#EXTINF:2\n"} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.airList("/live.m3u8", func(first int, names []string) []byte {
				return bytes.Replace(playlist(first, names...), []byte("#EXTINF:2.000,\n107.ts"), []byte(slip+"107.ts"), 1)
			})
			r.wantPast("/live.m3u8?shift=20s", 106)
		})
	}
}

func TestAPlaylistUnderAnyNameAndType(t *testing.T) {
	for path, mediaType := range map[string]string{"/live.m3u": "audio/x-mpegurl"} {
		t.Run(path, func(t *testing.T) {
			r := newRig(t)
			r.airList(path, func(first int, names []string) []byte { return playlist(first, names...) }, "Content-Type", mediaType)
			r.wantPast(path+"?shift=20s", 106)
		})
	}
}

func TestVariablesInSegmentURIs(t *testing.T) {
	for _, define := range []string{`NAME="type",VALUE="ts"`, `IMPORT="type"`, `QUERYPARAM="type"`} {
		t.Run(define, func(t *testing.T) {
			r := newRig(t)
			r.origin.put("/main.m3u8", []byte("#EXTM3U\n#EXT-X-DEFINE:NAME=\"type\",VALUE=\"ts\"\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlive.m3u8?type=ts\n"))
			r.load("/main.m3u8")
			r.airList("/live.m3u8?type=ts", func(first int, _ []string) []byte {
				return playlist(first, append([]string{"#EXT-X-DEFINE:" + define}, numbered("%d.{$type}", first, 3)...)...)
			})
			r.wantPast("/live.m3u8?type=ts&shift=20s", 106)
		})
	}
}

func TestSegmentSequencesAreCached(t *testing.T) {
	r := newRig(t)
	r.origin.put("/live.mpd", mpd("07:59:48", "s$Number$-$SubNumber$", `<S t="0" d="2000" r="1" k="2"/>`))
	r.load("/live.mpd")
	for _, path := range []string{"/s2-1", "/s2-2"} {
		r.origin.put(path, video(path))
		r.want(path, video(path))
		r.want(path, video(path))
		r.origin.wantFetches(t, path, 1)
	}
}

func TestStatusSaysWhatIsNotUnderstood(t *testing.T) {
	for want, text := range map[string]string{
		`line 2: EXT-X-MEDIA-SEQUENCE: "x"`: "#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:x\n",
		`line 4: variable "v" is neither`:   "#EXTM3U\n#EXT-X-DEFINE:IMPORT=\"v\"\n#EXTINF:2\n{$v}.ts\n",
		"line 6: bad URL":                   string(playlist(0, "/live/user7/hunter2/%.ts")),
		"neither an HLS playlist":           "<html>",
	} {
		r := newRig(t)
		r.origin.put("/live/user7/hunter2/1.m3u8", []byte(text))
		r.want("/live/user7/hunter2/1.m3u8?token=hunter2", []byte(text))
		said := func(w front.Warning) bool {
			return strings.Contains(w.Message, want) && !strings.Contains(w.Message, "hunter2")
		}
		if got := r.warnings.Recent(); !slices.ContainsFunc(got, said) {
			t.Errorf("got %+v, want %q", got, want)
		}
	}
}

func TestDeltaUpdatesAreRecorded(t *testing.T) {
	const window, skipped = 10, 6
	head := []string{`#EXT-X-MAP:URI="init.mp4"`, `#EXT-X-KEY:METHOD=AES-128,URI="key"`}
	r := newRig(t)
	r.origin.put("/init.mp4", noise("init", 800))
	for first := 100; first < 130; first++ {
		names := numbered("%d.ts", first, window)
		r.clock.advance(target)
		r.origin.publish("", first, names)
		lines := func(from int) (lines []string) {
			if first > 112 {
				lines = append(lines, "#EXT-X-DISCONTINUITY-SEQUENCE:1")
			}
			if from == 0 {
				lines = append(lines, head...)
			} else {
				lines = append(lines, fmt.Sprint("#EXT-X-SKIP:SKIPPED-SEGMENTS=", from))
			}
			for _, name := range names[from:] {
				if name == "112.ts" {
					lines = append(lines, "#EXT-X-DISCONTINUITY")
				}
				lines = append(lines, name)
			}
			return lines
		}
		full, delta := playlist(first, lines(0)...), playlist(first, lines(skipped)...)
		r.origin.handle("/live.m3u8", func(w http.ResponseWriter, q *http.Request) {
			file(map[string][]byte{"": full, "_HLS_skip=YES": delta}[q.URL.RawQuery])(w, q)
		})
		if first == 100 {
			r.want("/live.m3u8", full)
		}
		r.want("/live.m3u8?_HLS_skip=YES", delta)
		r.want("/init.mp4", noise("init", 800))
		r.want("/"+names[window-1], video(names[window-1]))
	}
	for first := 112; first < 130; first += 2 {
		path := fmt.Sprintf("/live.m3u8?shift=%ds", 2*(139-first))
		r.wantPast(path, first)
		for _, e := range r.entries(path) {
			if r.want(e.Map.URL, noise("init", 800)); len(e.Keys) != 1 || e.Keys[0].URL != "/key" || e.Discontinuity != 1 {
				t.Fatalf("%s has %+v", path, e)
			}
		}
	}
	r.wantRestarts(0)
}
