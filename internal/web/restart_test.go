package web_test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"slwcache/internal/web"
)

var forADay = []string{"Cache-Control", "max-age=86400"}

func TestRestartNeverPlaysOldVideo(t *testing.T) {
	names := numbered("%d.ts", 0, 6)
	dated := func(clock string) []string {
		return append([]string{"#EXT-X-PROGRAM-DATE-TIME:2025-06-20T" + clock + "Z"}, names...)
	}
	for name, c := range map[string]struct {
		before, after []byte
		pause         time.Duration
	}{
		"sequence goes back":          {playlist(40, names...), playlist(0, names...), target},
		"the list is shorter":         {playlist(0, names...), playlist(0, names[:2]...), target},
		"same names, higher sequence": {playlist(0, names...), playlist(1000, names...), target},
		"same names, sequence plus 1": {playlist(0, names...), playlist(1, names...), target},
		"live again after the end":    {playlist(0, append(names, "#EXT-X-ENDLIST")...), playlist(0, names[:2]...), 2 * time.Minute},
		"as long again after the end": {playlist(0, append(names, "#EXT-X-ENDLIST")...), playlist(0, names...), 2 * time.Minute},
		"only the dates differ":       {playlist(0, dated("07:59:00")...), playlist(0, dated("08:00:00")...), target},
		"unwatched in between":        {playlist(0, names...), playlist(0, names...), 10 * time.Minute},
		"unwatched and further on":    {playlist(0, names[:3]...), playlist(0, names...), 10 * time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.origin.publish("old", 0, names, forADay...)
			r.origin.put("/live.m3u8", c.before)
			r.watch("old", names[:2])
			r.watch("old", names[:2])
			r.origin.wantFetches(t, "/0.ts", 1)

			r.origin.publish("new", 0, names, forADay...)
			r.origin.put("/live.m3u8", c.after)
			r.clock.advance(c.pause)
			r.want("/live.m3u8", c.after)
			r.watch("new", names[:2])
			r.watch("new", names[:2])
			r.origin.wantFetches(t, "/0.ts", 2)
		})
	}
}

func TestRestartDropsSegmentsNotListedYet(t *testing.T) {
	r := newRig(t)
	names := numbered("%d.ts", 0, 6)
	r.origin.publish("old", 0, names, forADay...)
	r.watch("old", names)

	r.origin.publish("new", 0, names, forADay...)
	for count := 1; count < len(names); count++ {
		r.origin.put("/live.m3u8", playlist(0, names[:count]...))
		r.clock.advance(target)
		r.watch("new", names[:count+1]) // one ahead of the list
	}
	if got := r.proxy.Stats().Restarts; got != 1 {
		t.Errorf("%d restarts counted, want 1", got)
	}
}

// A quick restart can give the very same playlist; only its validators tell.
func TestRestartWithTheSameList(t *testing.T) {
	r := newRig(t)
	names := numbered("%d.ts", 0, 2)
	for _, broadcast := range []string{"old", "new"} {
		r.origin.publish(broadcast, 0, names, "ETag", `"`+broadcast+`"`)
		r.origin.put("/live.m3u8", playlist(0, names...), "Last-Modified", r.clock.now().Format(http.TimeFormat))
		r.watch(broadcast, names)
		r.clock.advance(4 * target)
	}
}

func TestWrappedNames(t *testing.T) {
	const listed, wrap = 3, 4
	r := newRig(t)
	name := func(sequence int) string { return fmt.Sprintf("%d.ts", sequence%wrap) }
	for first := range 3 * wrap {
		var names []string
		for s := first; s < first+listed; s++ {
			names = append(names, name(s))
			r.origin.put("/"+name(s), video(fmt.Sprint(s)), forADay...)
		}
		r.origin.put("/live.m3u8", playlist(first, names...))
		r.load("/live.m3u8")
		for s := first; s < first+listed; s++ {
			r.want("/"+name(s), video(fmt.Sprint(s)))
		}
		r.clock.advance(target)
	}
	if got := r.proxy.Stats().Hits; got == 0 {
		t.Error("a stream with wrapped names had no hits")
	}
}

func TestRestartWithAFetchUnderWay(t *testing.T) {
	r := liveRig(t)
	gate := make(chan struct{})
	r.origin.handle("/7.ts", gated(video("old"), 1000, gate, true))
	early := r.started("/7.ts", 1000)

	names := []string{"7.ts"}
	r.origin.publish("new", 0, names)
	r.clock.advance(target)
	r.load("/live.m3u8")
	late := r.started("/7.ts", 1000)
	close(gate)
	late.finish().want(t, http.StatusOK, video("new7.ts"))
	early.finish().want(t, http.StatusOK, video("old"))
	r.watch("new", names)
}

func TestRestartChangesTheInitSegment(t *testing.T) {
	r := newRig(t)
	for i, broadcast := range []string{"old", "new"} {
		r.origin.put("/init.mp4", noise(broadcast, 800), forADay...)
		r.origin.put("/live.m3u8", playlist(0, append([]string{`#EXT-X-MAP:URI="init.mp4"`}, numbered("%d.m4s", 0, 4-2*i)...)...))
		r.load("/live.m3u8")
		r.want("/init.mp4", noise(broadcast, 800))
		r.want("/init.mp4", noise(broadcast, 800))
		r.origin.wantFetches(t, "/init.mp4", i+1)
		r.clock.advance(target)
	}
}

func TestRestartSeenUnderAnotherToken(t *testing.T) {
	for name, ignored := range map[string][]string{"in the key": nil, "ignored": {"sid"}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, func(c *web.Config) { c.Origins[0].IgnoreQuery = ignored })
			r.origin.publish("old", 0, numbered("%d.ts", 0, 6), forADay...)
			r.load("/live.m3u8?sid=A")
			r.want("/0.ts", video("old0.ts"))
			r.want("/4.ts", video("old4.ts"))

			r.origin.publish("new", 0, numbered("%d.ts", 0, 2), forADay...)
			r.clock.advance(target)
			r.load("/live.m3u8?sid=B")
			r.want("/0.ts", video("new0.ts"))

			r.origin.publish("new", 0, numbered("%d.ts", 0, 5), forADay...)
			r.clock.advance(target)
			r.load("/live.m3u8?sid=C")
			r.want("/4.ts", video("new4.ts"))
		})
	}
}

// The playlist may be the viewer's own while its segments are everybody's.
func TestRestartSeenInAPlaylistThatIsNotShared(t *testing.T) {
	for name, c := range map[string]struct{ request, response []string }{
		"cookie":   {request: []string{"Cookie", "id=1"}},
		"range":    {request: []string{"Range", "bytes=0-"}},
		"no-store": {response: []string{"Cache-Control", "no-store"}},
		"private":  {response: []string{"Cache-Control", "private"}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.origin.publish("old", 0, numbered("%d.ts", 0, 6), forADay...)
			r.watch("old", []string{"0.ts"})
			r.origin.publish("new", 0, []string{"0.ts"}, forADay...)
			r.origin.put("/live.m3u8", playlist(0, "0.ts"), c.response...)
			r.clock.advance(target)
			r.get("/live.m3u8", c.request...)
			r.want("/0.ts", video("new0.ts"))
		})
	}
}

func TestSlidingIsNoRestart(t *testing.T) {
	r := newRig(t)
	for first := range 8 {
		lines := numbered("%d.ts", first, 4)
		r.origin.publish("", first, lines)
		if at := slices.Index(lines, "5.ts"); at >= 0 {
			r.origin.put("/live.m3u8", playlist(first, slices.Insert(slices.Clone(lines), at, "#EXT-X-DISCONTINUITY")...))
		} else if first > 5 {
			r.origin.put("/live.m3u8", playlist(first, append([]string{"#EXT-X-DISCONTINUITY-SEQUENCE:1"}, lines...)...))
		}
		r.watch("", lines)
		r.clock.advance(target)
	}
	for _, name := range numbered("/%d.ts", 0, 11) {
		r.origin.wantFetches(t, name, 1)
	}
	if got := r.proxy.Stats().Restarts; got != 0 {
		t.Errorf("%d restarts counted, want none", got)
	}
}

// mpd is a live MPD. Without a timeline, it numbers its segments from 1.
func mpd(start, media, timeline string) []byte {
	duration := ` duration="2000"`
	if timeline != "" {
		duration, timeline = "", "<SegmentTimeline>"+timeline+"</SegmentTimeline>"
	}
	return fmt.Appendf(nil, `<?xml version="1.0"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="dynamic" availabilityStartTime="2025-06-20T%sZ"
 minimumUpdatePeriod="PT2S" timeShiftBufferDepth="PT30S" profiles="urn:mpeg:dash:profile:isoff-live:2011">
<Period id="0" start="PT0S"><AdaptationSet contentType="video" mimeType="video/mp4">
<Representation id="v" bandwidth="80000">
<SegmentTemplate timescale="1000"%s startNumber="1" initialization="init.mp4" media="%s">%s</SegmentTemplate>
</Representation></AdaptationSet></Period></MPD>
`, start, duration, media, timeline)
}

func TestDASHRestart(t *testing.T) {
	const number, byTime, early, late = "s$Number$.m4s", "s$Time$.m4s", "07:59:48", "07:59:58"
	const long, short = `<S t="0" d="2000" r="5"/>`, `<S t="0" d="2000" r="1"/>`
	for name, c := range map[string]struct {
		before, after []byte
		segment       string
	}{
		"number, new start":          {mpd(early, number, ""), mpd(late, number, ""), "/s1.m4s"},
		"time, new start":            {mpd(early, byTime, short), mpd(late, byTime, short), "/s2000.m4s"},
		"time, timeline goes back":   {mpd(early, byTime, long), mpd(early, byTime, short), "/s2000.m4s"},
		"number, timeline goes back": {mpd(early, number, long), mpd(early, number, short), "/s1.m4s"},
		"number, other times":        {mpd(early, number, short), mpd(early, number, `<S t="9000" d="1900" r="1"/>`), "/s1.m4s"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			for i, manifest := range [][]byte{c.before, c.after} {
				r.origin.put("/live.mpd", manifest)
				for _, path := range []string{"/init.mp4", c.segment} {
					body := video(fmt.Sprint(i, path))
					r.origin.put(path, body, forADay...)
					r.want("/live.mpd", manifest)
					r.want(path, body)
					r.want(path, body)
					r.origin.wantFetches(t, path, i+1)
				}
				r.clock.advance(target)
			}
		})
	}
}

func TestLiveSegmentsAreKeptBriefly(t *testing.T) {
	r := newRig(t)
	r.origin.publish("old", 0, []string{"0.ts"}, forADay...)
	r.watch("old", []string{"0.ts"})
	r.origin.publish("new", 0, []string{"0.ts"}, forADay...)
	r.clock.advance(time.Hour)
	r.want("/0.ts", video("new0.ts"))
}

// A viewer with a new token looks like a new stream that shares names with the old.
func TestRestartLooksLikeAnotherStream(t *testing.T) {
	r := newRig(t)
	for i, broadcast := range []string{"old", "new"} {
		r.origin.put("/init.mp4", noise(broadcast, 800), forADay...)
		r.origin.put("/a.m4s", video(broadcast), forADay...)
		r.origin.put("/live.m3u8", playlist(40-40*i, `#EXT-X-MAP:URI="init.mp4"`, "a.m4s"))
		r.load("/live.m3u8?sid=" + broadcast)
		r.want("/init.mp4", noise(broadcast, 800))
		r.want("/a.m4s", video(broadcast))
		r.clock.advance(target)
	}
}

func TestRestartOfRenditionsThatShareAnInitSegment(t *testing.T) {
	r := newRig(t)
	for i, broadcast := range []string{"old", "new"} {
		r.origin.put("/init.mp4", noise(broadcast, 800), forADay...)
		for _, rendition := range []string{"a", "b"}[i:] {
			r.origin.put("/"+rendition+".m3u8", playlist(0, append([]string{`#EXT-X-MAP:URI="init.mp4"`}, numbered(rendition+"%d.m4s", 0, 3-i)...)...))
			r.load("/" + rendition + ".m3u8")
		}
		r.want("/init.mp4", noise(broadcast, 800))
		r.clock.advance(target)
	}
}

// The old broadcast's files stay on the origin until the new one overwrites them.
func TestStragglerDoesNotBringOldVideoBack(t *testing.T) {
	r := newRig(t)
	r.origin.put("/s5.m4s", video("old"), forADay...)
	for _, start := range []string{"07:59:48", "08:00:02"} {
		r.origin.put("/live.mpd", mpd(start, "s$Number$.m4s", ""))
		r.load("/live.mpd")
		r.want("/s5.m4s", video("old"))
		r.clock.advance(target)
	}
	r.clock.advance(4 * target)
	r.origin.put("/s5.m4s", video("new"), forADay...)
	r.load("/live.mpd")
	r.want("/s5.m4s", video("new"))
}

// Encoders that keep their segment names unique still reuse the init segment's.
func TestRestartThatOnlyReusesTheInitSegment(t *testing.T) {
	const init = `#EXT-X-MAP:URI="init.mp4"`
	for name, after := range map[string][]byte{
		"numbered by the clock": playlist(1750406400, init, "1750406400.m4s"),
		"appended to the list":  playlist(0, init, "0.m4s", "1.m4s", "#EXT-X-DISCONTINUITY", "2.m4s"),
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			for i, list := range [][]byte{playlist(0, init, "0.m4s", "1.m4s"), after} {
				body := noise(fmt.Sprint(i), 800)
				r.origin.put("/init.mp4", body, forADay...)
				r.origin.put("/live.m3u8", list)
				for range 2 {
					r.load("/live.m3u8")
					r.want("/init.mp4", body)
					r.clock.advance(target)
				}
				r.origin.wantFetches(t, "/init.mp4", i+1)
			}
		})
	}
}
