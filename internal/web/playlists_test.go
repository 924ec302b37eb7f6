package web_test

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"slwcache/internal/front"
	"slwcache/internal/web"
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
	for path, mediaType := range map[string]string{"/live.m3u": "audio/x-mpegurl", "/live.php": "text/html", "/live": "application/octet-stream", "/live.txt": "video/mp2t"} {
		t.Run(path, func(t *testing.T) {
			r := newRig(t)
			r.airList(path, func(first int, names []string) []byte { return playlist(first, names...) }, "Content-Type", mediaType)
			r.wantPast(path+"?shift=20s", 106)
		})
	}
}

func TestAScriptsPlaylistIsKnownByItsFirstBytes(t *testing.T) {
	r := newRig(t)
	r.origin.handle("/live.php", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		w.(http.Flusher).Flush() // so that it has no length
		_, _ = w.Write(playlist(7, "segment.php?n=7"))
	})
	r.origin.put("/segment.php", video("7"))
	r.want("/live.php", playlist(7, "segment.php?n=7"))
	r.want("/segment.php?n=7", video("7"))
	r.want("/segment.php?n=7", video("7"))
	r.origin.wantFetches(t, "/segment.php", 1)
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

// spliced is the whole of one viewer's stream, which has adverts in place of 108.ts to 111.ts.
func spliced(viewer string, adverts int) (names []string) {
	return slices.Concat(numbered("%d.ts", 100, 8), numbered("advert-"+viewer+"%d.ts", 0, adverts), numbered("%d.ts", 112, 30))
}

// splicedList is a viewer's playlist once the stream has come to a number. Each advert follows a discontinuity.
func splicedList(names []string, newest int, query string) (text []byte, listed []string) {
	end := slices.Index(names, fmt.Sprint(newest, ".ts")) + 1
	if end == 0 {
		end = 8 + (newest-107)*(len(names)-38)/4
	}
	var lines []string
	passed := 0
	for i, name := range names[:end] {
		broken := name == "112.ts" || strings.HasPrefix(name, "advert")
		switch {
		case i < end-4 && broken:
			passed++
		case i < end-4:
		case broken:
			lines = append(lines, "#EXT-X-DISCONTINUITY", name+query)
		default:
			lines = append(lines, name+query)
		}
	}
	return playlist(100+end-4, append([]string{fmt.Sprint("#EXT-X-DISCONTINUITY-SEQUENCE:", passed)}, lines...)...), names[end-4 : end]
}

func TestAdvertsForEachViewer(t *testing.T) {
	type viewer struct {
		name                 string
		adverts, from, until int
	}
	for name, c := range map[string]struct {
		viewers []viewer
		echoed  bool // the segments' URLs carry the session
	}{
		"as many":            {viewers: []viewer{{"a", 4, 103, 130}, {"b", 4, 103, 130}}},
		"more and fewer":     {viewers: []viewer{{"a", 4, 103, 130}, {"b", 2, 103, 130}, {"c", 8, 103, 130}}},
		"a session in each":  {viewers: []viewer{{"a", 3, 103, 130}, {"b", 4, 103, 130}}, echoed: true},
		"one comes later":    {viewers: []viewer{{"a", 4, 103, 130}, {"b", 2, 120, 130}}},
		"one leaves in them": {viewers: []viewer{{"a", 4, 103, 108}, {"b", 4, 103, 130}}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, func(cfg *web.Config) {
				if c.echoed {
					cfg.Origins[0].IgnoreQuery = []string{"sid"}
				}
			})
			r.origin.handle("*", func(w http.ResponseWriter, q *http.Request) { file(video(q.URL.Path[1:]))(w, q) })
			for newest := 103; newest <= 130; newest++ {
				r.clock.advance(target)
				lists := map[string][]byte{}
				own := func(v viewer) string { return map[bool]string{true: "?sid=" + v.name}[c.echoed] }
				for _, v := range c.viewers {
					lists[v.name], _ = splicedList(spliced(v.name, v.adverts), newest, own(v))
				}
				r.origin.handle("/live.m3u8", func(w http.ResponseWriter, q *http.Request) { file(lists[q.URL.Query().Get("sid")])(w, q) })
				for i := range c.viewers {
					if v := c.viewers[(i+newest)%len(c.viewers)]; newest >= v.from && newest <= v.until {
						text, listed := splicedList(spliced(v.name, v.adverts), newest, own(v))
						r.want("/live.m3u8?sid="+v.name, text)
						for _, name := range listed {
							r.want("/"+name+own(v), video(name))
						}
					}
				}
			}
			r.wantRestarts(0)
			for _, v := range c.viewers {
				if v.until < 130 {
					continue
				}
				var played []string
				for back := 60; back > 6; back -= 2 {
					played = append(played, r.played(fmt.Sprintf("/live.m3u8?sid=%s&shift=%ds", v.name, back), spliced(v.name, v.adverts))...)
				}
				for _, name := range numbered("%d.ts", 101, 29) {
					if slices.Contains(spliced("", 0), name) {
						r.origin.wantFetches(t, "/"+name, 1)
						// One who comes later cannot be sure of what only another has seen.
						if !slices.Contains(played, name) && (v.from == 103 || name >= "112.ts") {
							t.Errorf("%s is not in the past of %s", name, v.name)
						}
					}
				}
			}
		})
	}
}

func TestAdvertsThatDifferOnlyInTheirQuery(t *testing.T) {
	r := newRig(t)
	r.origin.handle("*", func(w http.ResponseWriter, q *http.Request) { file(video(q.RequestURI[1:]))(w, q) })
	own := func(viewer string) []string {
		return slices.Concat(numbered("%d.ts", 100, 8), numbered("advert%d.ts?for="+viewer, 0, 4), numbered("%d.ts", 112, 30))
	}
	for newest := 103; newest <= 120; newest++ {
		r.clock.advance(target)
		for _, viewer := range []string{"a", "b"} {
			text, listed := splicedList(own(viewer), newest, "")
			r.origin.put("/live.m3u8", text)
			r.load("/live.m3u8?sid=" + viewer)
			for _, name := range listed {
				r.want("/"+name, video(name))
			}
		}
	}
	for _, viewer := range []string{"b", "a"} {
		text, _ := splicedList(own(viewer), 120, "")
		r.origin.put("/live.m3u8", text)
		var played []string
		for back := 40; back > 6; back -= 2 {
			played = append(played, r.played(fmt.Sprintf("/live.m3u8?sid=%s&shift=%ds", viewer, back), own(viewer))...)
		}
		if !slices.Contains(played, "107.ts") || !slices.Contains(played, "112.ts") || viewer == "a" && !slices.Contains(played, "advert1.ts?for=a") {
			t.Errorf("%s played %q", viewer, played)
		}
	}
}

func TestAdvertsInPrivatePlaylistsUnderOneURL(t *testing.T) {
	r := newRig(t)
	r.origin.handle("*", func(w http.ResponseWriter, q *http.Request) { file(video(q.URL.Path[1:]))(w, q) })
	for newest := 103; newest <= 120; newest++ {
		r.clock.advance(target)
		for _, player := range []string{"a", "b"} {
			text, listed := splicedList(spliced(player, 4), newest, "")
			r.origin.put("/live.m3u8", text, "Cache-Control", "private")
			r.want("/live.m3u8", text, "User-Agent", player)
			for _, name := range listed {
				r.want("/"+name, video(name))
			}
		}
	}
	r.wantRestarts(0)
	r.origin.wantFetches(t, "/107.ts", 1)
	r.origin.wantFetches(t, "/112.ts", 1)
}

// played returns the names of what a shifted playlist plays, which must be among some, and in their order.
func (r *rig) played(path string, among []string) (names []string) {
	r.t.Helper()
	for _, e := range r.entries(path) {
		got := r.get(e.URL)
		if e.Gap && got.status == http.StatusNotFound {
			continue
		}
		at := slices.IndexFunc(among, func(name string) bool { return bytes.HasPrefix(got.body, noise(name, 16)) })
		if at < 0 {
			r.t.Fatalf("%s: %s (status %d) is not the viewer's, or out of order", path, e.URL, got.status)
		}
		names, among = append(names, among[at]), among[at+1:]
	}
	return names
}
