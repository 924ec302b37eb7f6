package web_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestOurLimitsCountFromTheFetchAndTheOriginsFromItsAge(t *testing.T) {
	const year = "max-age=31536000"
	for _, c := range []struct {
		path, control string
		life          time.Duration
	}{
		{"/0.m4s", year, 24 * time.Hour}, {"/0.m4s", "public", 5 * time.Minute}, {"/0.m4s", "max-age=90010", 10 * time.Second},
		{"/init.mp4", year, 24 * time.Hour}, {"/film.m3u8", year, time.Minute}, {"/film.m3u8", "max-age=90010", 10 * time.Second},
		{"/live.m3u8", year, target / 2},
	} {
		t.Run(c.path[1:]+" "+c.control, func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				r := newRig(t)
				for path, body := range map[string][]byte{
					"/film.m3u8": playlist(0, `#EXT-X-MAP:URI="init.mp4"`, "0.m4s", "#EXT-X-ENDLIST"), "/live.m3u8": playlist(0, "0.ts"),
					"/init.mp4": video("init"), "/0.m4s": video("0"),
				} {
					r.origin.put(path, body, "Cache-Control", c.control, "Age", "90000")
				}
				r.load("/film.m3u8")
				r.load(c.path)
				r.clock.advance(c.life - time.Millisecond)
				r.load(c.path)
				r.origin.wantFetches(t, c.path, 1)
				r.clock.advance(time.Millisecond)
				r.load(c.path)
				r.origin.wantFetches(t, c.path, 2)
			})
		})
	}
}

func TestRangePastTheEndIsShared(t *testing.T) {
	virtual(t, func(t *testing.T) {
		r, gate := liveRig(t), make(chan struct{})
		r.origin.handle("/9.ts", func(w http.ResponseWriter, q *http.Request) {
			<-gate
			file(video("9"))(w, q)
		})
		ask := func(int) *reply { return r.get("/9.ts", "Range", "bytes=100-99999") }
		wait := crowd(3, ask)
		synctest.Wait()
		close(gate)
		for _, got := range append(wait(), ask(0)) {
			got.want(t, http.StatusPartialContent, video("9")[100:]).wantHeader(t, "Content-Range", "bytes 100-19999/20000")
		}
		r.origin.wantFetches(t, "/9.ts", 1)
	})
}

func TestListedRangeThatIsStillBeingWrittenIsNotKept(t *testing.T) {
	r := newRig(t)
	r.origin.put("/live.m3u8", playlist(0, "#EXT-X-BYTERANGE:200@0", "all.ts"))
	r.load("/live.m3u8")
	for _, size := range []int{150, 200} {
		r.origin.put("/all.ts", video("all")[:size])
		r.get("/all.ts", "Range", "bytes=0-199").want(t, http.StatusPartialContent, video("all")[:size])
	}
}

func TestUnusualRanges(t *testing.T) {
	coldAndWarm(t, "whole", func(t *testing.T, r *rig) {
		r.want("/9.ts", video("9"), "Range", "frames=0-1")
		r.get("/9.ts", "Range", "Bytes=5-9").want(t, http.StatusPartialContent, video("9")[5:10])
		r.get("/9.ts", "Range", "bytes=5-99999999999999999999").want(t, http.StatusPartialContent, video("9")[5:])
		for _, spec := range []string{"bytes=20000-20010", "bytes=-0"} {
			if got := r.get("/9.ts", "Range", spec).wantHeader(t, "Content-Range", "bytes */20000"); got.status != http.StatusRequestedRangeNotSatisfiable {
				t.Errorf("%s: status %d", spec, got.status)
			}
		}
		r.origin.wantFetches(t, "/9.ts", 1)
	})
}

func TestInterimResponsesGoOnlyToWhoCausedThem(t *testing.T) {
	for request, wants := range map[string][]string{
		"1.1\r\n":                     {"103 </a>, 200 ", "200 "},
		"1.1\r\nAuthorization: a\r\n": {"103 </a>, 200 ", "103 </a>, 200 "},
		"1.0\r\n":                     {"200 ", "200 "},
		"1.0\r\nAuthorization: a\r\n": {"200 "},
	} {
		r := liveRig(t)
		r.origin.handle("/9.ts", func(w http.ResponseWriter, q *http.Request) {
			w.Header().Set("Link", "</a>")
			w.WriteHeader(http.StatusEarlyHints)
			w.Header().Del("Link")
			file(video("9"))(w, q)
		})
		for _, want := range wants {
			var got []string
			replies := bufio.NewReader(r.say("GET /9.ts HTTP/" + request + "Host: a\r\n\r\n"))
			for status := 0; status < http.StatusOK; {
				resp, err := http.ReadResponse(replies, nil)
				if err != nil {
					t.Fatal(err)
				}
				_, _ = io.Copy(io.Discard, resp.Body)
				resp.Body.Close()
				status, got = resp.StatusCode, append(got, fmt.Sprint(resp.StatusCode, " ", resp.Header.Get("Link")))
			}
			if strings.Join(got, ", ") != want {
				t.Errorf("%q: got %q, want %q", request, got, want)
			}
		}
	}
}

func TestCDNCacheControlGivesNoLeaveUnderInterception(t *testing.T) {
	r := newRig(t)
	for path, v := range map[string]*viewer{"/proxied.ts": r.viewer, "/intercepted.ts": r.dialling(r.origin)} {
		r.origin.put(path, video(path), "Cache-Control", "private", "CDN-Cache-Control", "max-age=60")
		v.want(path, video(path))
		v.want(path, video(path)).wantHeader(t, "Cache-Control", "private")
	}
	r.origin.wantFetches(t, "/proxied.ts", 1)
	r.origin.wantFetches(t, "/intercepted.ts", 2)
}
