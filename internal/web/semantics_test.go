package web_test

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const lastModified = "Fri, 20 Jun 2025 07:59:00 GMT"

var validators = []string{"ETag", `"v1"`, "Last-Modified", lastModified}

// coldAndWarm runs a test on /9.ts before it is held, and after.
func coldAndWarm(t *testing.T, name string, test func(t *testing.T, r *rig)) {
	for _, state := range []string{"cold", "warm"} {
		t.Run(name+"/"+state, func(t *testing.T) {
			r := liveRig(t)
			r.origin.put("/9.ts", video("9"), validators...)
			if state == "warm" {
				r.load("/9.ts")
			}
			test(t, r)
			r.want("/9.ts", video("9")).wantHeader(t, "Content-Range", "")
		})
	}
}

func TestRangesAndConditions(t *testing.T) {
	const whole, part, same, failed = http.StatusOK, http.StatusPartialContent, http.StatusNotModified, http.StatusPreconditionFailed
	const end, earlier = segmentSize, "Fri, 20 Jun 2025 07:00:00 GMT"
	for _, c := range []struct {
		header           []string
		status, from, to int
	}{
		{[]string{"Range", "bytes=0-99"}, part, 0, 100},
		{[]string{"Range", "bytes=100-199"}, part, 100, 200},
		{[]string{"Range", "bytes=0-"}, part, 0, end},
		{[]string{"Range", "bytes=19000-"}, part, 19000, end},
		{[]string{"Range", "bytes=-500"}, part, end - 500, end},
		{[]string{"Range", "bytes=-99999"}, part, 0, end},
		{[]string{"Range", "bytes=19999-99999"}, part, end - 1, end},
		{[]string{"Range", "bytes=0-9", "If-Range", `"v1"`}, part, 0, 10},
		{[]string{"Range", "bytes=0-9", "If-Range", lastModified}, part, 0, 10},
		{[]string{"Range", "bytes=0-9", "If-Range", `"v0"`}, whole, 0, end},
		{[]string{"Range", "bytes=0-9", "If-Range", `W/"v1"`}, whole, 0, end},
		{[]string{"Range", "bytes=0-9", "If-Range", earlier}, whole, 0, end},
		{[]string{"Range", "bytes=0-9", "If-None-Match", `"v1"`}, same, 0, 0},
		{[]string{"If-None-Match", `"v0", W/"v1"`}, same, 0, 0},
		{[]string{"If-None-Match", "*"}, same, 0, 0},
		{[]string{"If-None-Match", `"v0"`, "If-Modified-Since", lastModified}, whole, 0, end},
		{[]string{"If-Modified-Since", lastModified}, same, 0, 0},
		{[]string{"If-Modified-Since", earlier}, whole, 0, end},
		{[]string{"If-Modified-Since", "yesterday"}, whole, 0, end},
		{[]string{"If-Match", `"v1"`}, whole, 0, end},
		{[]string{"If-Match", `"v0"`}, failed, 0, 0},
		{[]string{"If-Unmodified-Since", earlier}, failed, 0, 0},
	} {
		coldAndWarm(t, strings.Join(c.header, " "), func(t *testing.T, r *rig) {
			got := r.get("/9.ts", c.header...).want(t, c.status, video("9")[c.from:c.to])
			if c.status == part {
				got.wantHeader(t, "Content-Range", fmt.Sprintf("bytes %d-%d/%d", c.from, c.to-1, end))
			}
			if c.status != failed {
				got.wantHeader(t, "ETag", `"v1"`)
			}
		})
	}
}

func TestOddRanges(t *testing.T) {
	coldAndWarm(t, "past the end", func(t *testing.T, r *rig) {
		if got := r.get("/9.ts", "Range", "bytes=20000-").wantHeader(t, "Content-Range", "bytes */20000"); got.status != http.StatusRequestedRangeNotSatisfiable {
			t.Errorf("status %d, want 416", got.status)
		}
	})
	// A server may ignore these or refuse them, but not answer with one part.
	for _, spec := range []string{"bytes=0-9,20-29", "bytes=9-0", "bytes=x", "bytes=-", "frames=0-1", "bytes=0-99999999999999999999"} {
		coldAndWarm(t, spec, func(t *testing.T, r *rig) {
			got := r.get("/9.ts", "Range", spec)
			if got.status != http.StatusRequestedRangeNotSatisfiable && !strings.HasPrefix(got.header.Get("Content-Type"), "multipart/") {
				got.want(t, http.StatusOK, video("9"))
			}
		})
	}
}

func TestByteRangeSegmentsOfAGrowingFile(t *testing.T) {
	const size = 5000
	r := newRig(t)
	all := noise("", 4*size)
	var lines []string
	for i := range 4 {
		lines = append(lines, fmt.Sprintf("#EXT-X-BYTERANGE:%d@%d", size, i*size), "all.ts")
		r.origin.put("/all.ts", all[:(i+1)*size])
		r.origin.put("/live.m3u8", playlist(0, lines...))
		r.load("/live.m3u8")
		for j := range i + 1 {
			r.get("/all.ts", "Range", fmt.Sprintf("bytes=%d-%d", j*size, (j+1)*size-1)).want(t, http.StatusPartialContent, all[j*size:(j+1)*size])
		}
		r.clock.advance(target)
	}
	r.origin.wantFetches(t, "/all.ts", 4)
	r.get("/all.ts", "Range", "bytes=4000-5999").want(t, http.StatusPartialContent, all[4000:6000])
	r.want("/all.ts", all)

	all = noise("", 5*size)
	r.origin.put("/all.ts", all)
	r.get("/all.ts", "Range", "bytes=15000-").want(t, http.StatusPartialContent, all[15000:])
	r.want("/all.ts", all)
}

func TestOriginThatIgnoresOrBendsRanges(t *testing.T) {
	r := newRig(t)
	r.origin.put("/live.m3u8", playlist(0, "#EXT-X-BYTERANGE:100@0", "all.ts", "#EXT-X-BYTERANGE:100@100", "all.ts"))
	r.origin.handle("/all.ts", func(w http.ResponseWriter, req *http.Request) {
		req.Header.Del("Range")
		file(video("all"))(w, req)
	})
	r.load("/live.m3u8")
	for range 2 {
		if got := r.get("/all.ts", "Range", "bytes=100-199"); got.status == http.StatusOK {
			got.want(t, http.StatusOK, video("all"))
		} else {
			got.want(t, http.StatusPartialContent, video("all")[100:200])
		}
	}
	r.origin.handle("/all.ts", func(w http.ResponseWriter, req *http.Request) {
		req.Header.Set("Range", "bytes=0-49")
		file(video("all"))(w, req)
	})
	r.get("/all.ts", "Range", "bytes=0-99")
	r.origin.put("/all.ts", video("all"))
	r.get("/all.ts", "Range", "bytes=0-99").want(t, http.StatusPartialContent, video("all")[:100])
}

func TestHead(t *testing.T) {
	coldAndWarm(t, "segment", func(t *testing.T, r *rig) {
		r.begin(http.MethodHead, "/9.ts", nil).finish().want(t, http.StatusOK, nil).
			wantHeader(t, "Content-Length", strconv.Itoa(segmentSize)).wantHeader(t, "Content-Type", "video/mp2t")
	})
}

func TestRevalidation(t *testing.T) {
	r := liveRig(t)
	r.origin.put("/9.ts", video("9"), "ETag", `"v1"`, "Cache-Control", "max-age=1", "X-Edition", "1")
	r.want("/9.ts", video("9"))
	r.origin.put("/9.ts", video("9"), "ETag", `"v1"`, "Cache-Control", "max-age=1", "X-Edition", "2")
	r.clock.advance(time.Second)
	r.want("/9.ts", video("9")).wantHeader(t, "X-Edition", "2").wantHeader(t, "Content-Type", "video/mp2t")
	r.want("/9.ts", video("9"))
	if asked := r.origin.asked("/9.ts"); len(asked) != 2 || asked[1].Header.Get("If-None-Match") != `"v1"` {
		t.Errorf("the origin was asked %d times, want twice, and the second time with the ETag", len(asked))
	}
	r.origin.put("/9.ts", video("changed"), "ETag", `"v2"`)
	r.clock.advance(time.Second)
	r.want("/9.ts", video("changed"), "If-None-Match", `"v1"`)
}

func TestStaleIsNotServed(t *testing.T) {
	for _, header := range [][]string{
		{"Cache-Control", "no-cache"}, {"Cache-Control", "max-age=1"}, {"Cache-Control", `MAX-AGE="1"`},
		{"Cache-Control", "max-age=60, s-maxage=1"}, {"Cache-Control", "max-age=60", "Age", "59"},
		{"Cache-Control", "max-age=soon"}, {"Cache-Control", "max-age=-1"}, {"Cache-Control", "public", "Cache-Control", "max-age=1"},
		{"Cache-Control", "max-age=60", "Age", "99999999999999999999"}, {"Cache-Control", "max-age=1, max-age=60"},
		{"Expires", "0"}, {"Expires", "Fri, 20 Jun 2025 08:00:01 GMT"},
	} {
		t.Run(strings.Join(header, " "), func(t *testing.T) {
			r := liveRig(t)
			for _, edition := range []string{"first", "second"} {
				r.origin.put("/9.ts", video(edition), header...)
				r.want("/9.ts", video(edition))
				r.clock.advance(time.Second)
			}
		})
	}
}

func TestAge(t *testing.T) {
	r := liveRig(t)
	r.origin.put("/9.ts", video("9"), "Cache-Control", "max-age=60", "Age", "10")
	date := r.load("/9.ts").header.Get("Date")
	r.clock.advance(2 * time.Second)
	r.load("/9.ts").wantHeader(t, "Age", "12").wantHeader(t, "Date", date).wantHeader(t, "Cache-Control", "max-age=60")
}

func TestVary(t *testing.T) {
	r := liveRig(t)
	r.origin.handle("/9.ts", func(w http.ResponseWriter, req *http.Request) {
		file(video(req.Header.Get("X-Device")), "Vary", "Accept-Language", "Vary", "x-device")(w, req)
	})
	for range 3 {
		r.want("/9.ts", video("tv"), "X-Device", "tv")
		r.want("/9.ts", video("phone"), "X-Device", "phone")
		r.want("/9.ts", video(""))
	}
	if got := len(r.origin.asked("/9.ts")); got > 4 {
		t.Errorf("%d fetches for three variants", got)
	}
}

// Waiters join before the head says that the answer was for one client.
func TestWaitersGetOnlyWhatMayBeShared(t *testing.T) {
	for _, header := range [][]string{{"Vary", "X-Device"}, {"Vary", "*"}, {"Cache-Control", "private"}, {"Set-Cookie", "id=1"}} {
		t.Run(strings.Join(header, " "), func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				r := liveRig(t)
				gate := make(chan struct{})
				r.origin.handle("/9.ts", func(w http.ResponseWriter, req *http.Request) {
					<-gate
					file(video(req.Header.Get("X-Device")), header...)(w, req)
				})
				wait := crowd(10, func(i int) *reply { return r.get("/9.ts", "X-Device", strconv.Itoa(i)) })
				synctest.Wait()
				close(gate)
				for i, got := range wait() {
					got.want(t, http.StatusOK, video(strconv.Itoa(i)))
				}
			})
		})
	}
}

func TestCORS(t *testing.T) {
	const allow = "Access-Control-Allow-Origin"
	for name, vary := range map[string][]string{"with Vary": {"Vary", "Origin"}, "Vary forgotten": nil} {
		t.Run(name, func(t *testing.T) {
			r := liveRig(t)
			r.origin.handle("/9.ts", func(w http.ResponseWriter, req *http.Request) {
				if site := req.Header.Get("Origin"); site != "" {
					w.Header().Set(allow, site)
				}
				if req.Method == http.MethodOptions {
					w.WriteHeader(http.StatusNoContent)
					return
				}
				file(video("9"), vary...)(w, req)
			})
			r.want("/9.ts", video("9")).wantHeader(t, allow, "")
			for _, site := range []string{"http://a.example", "http://b.example", "http://a.example"} {
				r.begin(http.MethodOptions, "/9.ts", nil, "Origin", site).finish().want(t, http.StatusNoContent, nil).wantHeader(t, allow, site)
				r.want("/9.ts", video("9"), "Origin", site).wantHeader(t, allow, site)
			}
		})
	}
}

func TestPersonalRepliesAreNotShared(t *testing.T) {
	for _, c := range []struct{ request, response []string }{
		{response: []string{"Cache-Control", "private, max-age=60"}},
		{response: []string{"Cache-Control", "max-age=60", "Cache-Control", "No-Store"}},
		{response: []string{"Cache-Control", `max-age=60, private="X-User"`}},
		{response: []string{"Set-Cookie", "id=1", "Cache-Control", "max-age=60"}},
		{response: []string{"Vary", "*"}},
		{request: []string{"Cookie", "id=1"}, response: forADay},
		{request: []string{"Authorization", "Bearer test"}, response: forADay},
		{request: []string{"Cache-Control", "no-store"}, response: forADay},
	} {
		t.Run(fmt.Sprint(c.request, c.response), func(t *testing.T) {
			r := liveRig(t)
			for path, body := range map[string]func(string) []byte{
				"/9.ts": video, "/other.m3u8": func(who string) []byte { return playlist(0, who+".ts") },
			} {
				r.origin.put(path, body("mine"), c.response...)
				r.want(path, body("mine"), c.request...)
				r.origin.put(path, body("yours"), c.response...)
				r.want(path, body("yours"))
			}
		})
	}
}

func TestRequestsThatMustReachTheOrigin(t *testing.T) {
	for _, header := range [][]string{{"Cookie", "id=1"}, {"Authorization", "Bearer test"}} {
		r := liveRig(t)
		r.want("/9.ts", video("9.ts"))
		r.origin.put("/9.ts", video("mine"), "Set-Cookie", "id=2")
		r.want("/9.ts", video("mine"), header...).wantHeader(t, "Set-Cookie", "id=2")
	}
}

func TestUnsafeMethodsInvalidate(t *testing.T) {
	r := liveRig(t)
	r.want("/9.ts", video("9.ts"))
	r.origin.put("/9.ts", video("uploaded"))
	r.begin(http.MethodPut, "/9.ts", strings.NewReader("upload")).finish()
	r.want("/9.ts", video("uploaded"))
}

func TestHopByHopHeadersStop(t *testing.T) {
	r := liveRig(t)
	r.origin.put("/9.ts", video("9"), "Connection", "X-Hop", "X-Hop", "1", "Keep-Alive", "timeout=5", "X-End", "1")
	for range 2 {
		r.want("/9.ts", video("9"), "Connection", "X-Mine", "X-Mine", "1", "User-Agent", "player").
			wantHeader(t, "X-Hop", "").wantHeader(t, "Keep-Alive", "").wantHeader(t, "X-End", "1")
	}
	if h := r.origin.asked("/9.ts")[0].Header; h.Get("X-Mine") != "" || h.Get("User-Agent") != "player" {
		t.Errorf("the origin saw %v", h)
	}
}

func TestConditionsHoldForWhatIsNotKept(t *testing.T) {
	r := liveRig(t, withMemory(1<<20))
	r.origin.put("/9.ts", noise("", 1<<20), validators...)
	r.get("/9.ts", "If-None-Match", `"v1"`).want(t, http.StatusNotModified, nil)
	r.origin.put("/9.ts", video("9"), "ETag", `"v1"`, "Cache-Control", "private")
	r.get("/9.ts", "If-Match", `"v0"`).want(t, http.StatusPreconditionFailed, nil)
}
