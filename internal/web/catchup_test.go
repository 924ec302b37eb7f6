package web_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/http"
	"testing"
	"time"
)

// anHourAgo is an hour before a rig's clock starts, in each notation.
var anHourAgo = []string{"shift=1h", "playseek=20250620070000-20250620073000", "PlaySeek=1750402800-", "utc=1750402800&lutc=1750406400"}

// byQuery answers the plain URL in one way, and any with a query in another.
func byQuery(plain, other http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.URL.RawQuery == "" {
			plain(w, r)
		} else {
			other(w, r)
		}
	}
}

func redirectTo(address string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, address, http.StatusFound) }
}

func (r *rig) wantRefusedAsLive(path string, header ...string) {
	r.t.Helper()
	if got := r.get(path, header...); got.status < 400 || !bytes.Contains(got.body, []byte("only with live")) {
		r.t.Errorf("%s: status %d, %.200q, %v", path, got.status, got.body, got.err)
	}
}

func TestShiftTakesEveryNotation(t *testing.T) {
	c := newChannel(t)
	c.air(40)
	for _, query := range []string{"Playseek=20250620080020-", "playseek=1750406420-", "PLAYSEEK=1750406420", "utc=1750406420&lutc=1750406480", "utc=1750406420&lutc=${timestamp}"} {
		c.wantStatus("/live.m3u8?"+query, http.StatusFound).wantHeader(t, "Location", "/live.m3u8?shift=60s")
	}
	c.want("/live.m3u8?utc=1750406480&lutc=1750406480", c.load("/live.m3u8").body)
}

func plainMPD(depth string) []byte {
	return []byte(`<MPD type="dynamic" availabilityStartTime="2025-06-20T00:00:00Z" timeShiftBufferDepth="` + depth + `"><Period><AdaptationSet>` +
		`<Representation id="v" bandwidth="1"><SegmentTemplate media="$Number$.m4s" duration="2"/></Representation></AdaptationSet></Period></MPD>`)
}

func TestThePastNeverPlaysLive(t *testing.T) {
	r := liveRig(t)
	live, session := playlist(107, numbered("%d.ts", 107, 3)...), 0
	master := func(uri string) []byte { return []byte("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n" + uri + "\n") }
	for path, h := range map[string]http.HandlerFunc{
		"/private.m3u8": file(live, "Cache-Control", "private"),
		"/odd.m3u8":     file(append([]byte("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n7.ts\n"), live[8:]...)),
		"/behind.m3u8":  byQuery(file(playlist(207, numbered("%d.ts", 207, 3)...)), file(playlist(205, numbered("%d.ts", 205, 3)...))),
		"/all.m3u8":     file(master("live.m3u8")),
		"/far.m3u8":     file(master("http://elsewhere.invalid/live.m3u8")),
		"/moved.m3u8":   redirectTo("/live.m3u8"),
		"/away.m3u8":    redirectTo("http://elsewhere.invalid/live.m3u8?token=1"),
		"/channel":      redirectTo("http://elsewhere.invalid/17.ts"),
		"/live.mpd":     file(plainMPD("PT30S")),
		"/play":         file(live, "Content-Type", "application/vnd.apple.mpegurl"),
		"/echo.m3u8":    func(w http.ResponseWriter, q *http.Request) { file(master("live.m3u8?"+q.URL.RawQuery))(w, q) },
		"/session.m3u8": func(w http.ResponseWriter, q *http.Request) {
			session++
			file(master(fmt.Sprint("live.m3u8?session=", session)))(w, q)
		},
	} {
		r.origin.handle(path, h)
		for _, query := range anHourAgo {
			r.wantRefusedAsLive(path + "?" + query)
		}
	}
	for _, query := range append(anHourAgo, "playseek=soon", "playseek=20250620160000-") {
		r.wantRefusedAsLive("/live.m3u8?" + query)
		r.wantRefusedAsLive("/live.m3u8?"+query, "Cookie", "a=b")
	}
	r.proxy.PassThrough(true)
	r.want("/live.m3u8?"+anHourAgo[3], r.load("/live.m3u8").body)
}

func TestOriginsOwnCatchUpPlays(t *testing.T) {
	old := numbered("%d.ts", 101, 3)
	master := func(uri string) http.HandlerFunc {
		return file([]byte("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n" + uri + "\n"))
	}
	for name, answer := range map[string]http.HandlerFunc{
		"closed":          file(playlist(101, append(old, "#EXT-X-ENDLIST")...)),
		"sliding":         file(playlist(101, old...)),
		"numbered from 0": file(playlist(0, old...)),
		"up to live":      file(playlist(101, numbered("%d.ts", 101, 19)...)),
		"by a redirect":   redirectTo("/archive.m3u8"),
		"by a variant":    master("archive.m3u8"),
	} {
		t.Run(name, func(t *testing.T) {
			c := newChannel(t)
			c.air(20)
			c.origin.put("/101.ts", c.content(101))
			c.origin.put("/archive.m3u8", playlist(101, old...))
			c.origin.handle("/live.m3u8", byQuery(file(c.load("/live.m3u8").body), answer))
			for _, query := range anHourAgo {
				address := "/live.m3u8?" + query
				want := newViewer(t, c.origin.URL, nil).get(address)
				if got := c.get(address); got.status != want.status || want.status == http.StatusOK && !bytes.Equal(got.body, want.body) {
					t.Fatalf("%s: status %d\n%s", address, got.status, got.body)
				}
				c.want("/101.ts", c.content(101))
				c.want("/119.ts", c.content(119))
			}
			c.air(5)
			c.origin.wantFetches(t, "/119.ts", 1)
			if entries := c.entries("/live.m3u8?shift=14s"); entries[0].Sequence != 118 || entries[2].Discontinuity != 0 || c.proxy.Stats().Restarts != 0 {
				t.Errorf("after %d restarts, the recording has %+v", c.proxy.Stats().Restarts, entries)
			}
		})
	}
}

func TestOriginsOwnCatchUpIsShared(t *testing.T) {
	r := liveRig(t)
	r.origin.put("/old.ts", video("old"))
	r.origin.handle("/live.m3u8", byQuery(file(r.load("/live.m3u8").body), file(playlist(0, "old.ts", "#EXT-X-ENDLIST"))))
	r.origin.handle("/live.mpd", byQuery(file(plainMPD("PT30S")), file(plainMPD("PT1H"))))
	for _, query := range anHourAgo {
		r.want(r.entries("/live.m3u8?" + query)[0].URL, video("old"))
		r.want("/live.mpd?"+query, plainMPD("PT1H"))
	}
	r.origin.wantFetches(t, "/old.ts", 1)
}

// broadcastAt is an endless transport stream whose clock starts at a time.
func broadcastAt(clock time.Duration) http.HandlerFunc {
	packet := append([]byte{0x47, 1, 0, 0x30, 7, 0x10}, make([]byte, 182)...)
	binary.BigEndian.PutUint64(packet[6:], uint64(clock.Seconds()*90_000)<<31)
	packets := bytes.Repeat(packet, 1024)
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "video/mp2t")
		for {
			if _, err := w.Write(packets); err != nil {
				return
			}
		}
	}
}

func TestEndlessStreamPlaysThePastOrNothing(t *testing.T) {
	r := newRig(t)
	r.origin.handle("/17.ts", byQuery(broadcastAt(2*time.Hour), broadcastAt(2*time.Hour-5*time.Second)))
	r.origin.handle("/18.ts", byQuery(broadcastAt(2*time.Hour), broadcastAt(time.Hour)))
	r.origin.handle("/19.ts", redirectTo("/17.ts"))
	r.wantRefusedAsLive("/17.ts?" + anHourAgo[3])
	r.wantRefusedAsLive("/19.ts?" + anHourAgo[3])
	got := r.started("/18.ts?"+anHourAgo[3], 188)
	defer got.rest.Close()
	if got.status != http.StatusOK || binary.BigEndian.Uint64(got.body[6:])>>31 != 3600*90_000 {
		t.Errorf("status %d, %.20q", got.status, got.body)
	}
}

func TestInterceptedSiteKeepsItsOwnParameters(t *testing.T) {
	r := newRig(t)
	v := r.dialling(r.origin)
	for n := range 5 {
		r.clock.advance(target)
		r.origin.publish("", 7+n, numbered("%d.ts", 7+n, 3))
		for _, query := range []string{fmt.Sprint("utc=", r.clock.now().Unix()-3), "utc=yes", "shift=2", "start=5", "playseek=x"} {
			v.want("/live.m3u8?"+query, playlist(7+n, numbered("%d.ts", 7+n, 3)...))
			v.want(fmt.Sprint("/", 9+n, ".ts"), video(fmt.Sprint(9+n, ".ts")))
		}
		r.origin.wantFetches(t, fmt.Sprint("/", 9+n, ".ts"), 1)
	}
	r.origin.wantFetches(t, "/live.m3u8", 25)
	for _, query := range anHourAgo {
		if got := v.get("/live.m3u8?" + query); got.status != http.StatusNotFound {
			t.Errorf("%s: status %d", query, got.status)
		}
	}
	// A signature may cover the parameters.
	archive := playlist(0, "old.ts", "#EXT-X-ENDLIST")
	r.origin.handle("/signed.m3u8", byQuery(http.NotFound, file(archive)))
	v.want("/signed.m3u8?"+anHourAgo[3], archive)
}
