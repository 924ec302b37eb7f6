package web_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"slwcache/internal/lab/hlslab"
	"slwcache/internal/testenv"
	"slwcache/internal/web"
)

func TestLiveManifestIsNeverOlderThanHalfItsTarget(t *testing.T) {
	for path, versions := range map[string][2][]byte{
		"/live.m3u8": {playlist(0, "0.ts"), playlist(0, "0.ts", "1.ts")},
		"/live.mpd":  {mpd("07:59:56", "$Time$.m4s", `<S t="0" d="2000"/>`), mpd("07:59:56", "$Time$.m4s", `<S t="0" d="2000" r="1"/>`)},
	} {
		t.Run(path[1:], func(t *testing.T) {
			r := newRig(t)
			r.origin.put(path, versions[0], forADay...)
			r.want(path, versions[0])
			r.origin.put(path, versions[1], forADay...)
			r.clock.advance(target / 10)
			r.want(path, versions[0])
			r.clock.advance(target/2 - target/10 + time.Millisecond)
			r.want(path, versions[1])
		})
	}
}

func TestOriginMayShortenAPlaylistsLife(t *testing.T) {
	for _, control := range []string{"max-age=0", "no-cache", "s-maxage=0, max-age=60"} {
		r := newRig(t)
		for sequence := range 2 {
			r.origin.put("/live.m3u8", playlist(sequence, numbered("%d.ts", sequence, 2)...), "Cache-Control", control)
			r.want("/live.m3u8", playlist(sequence, numbered("%d.ts", sequence, 2)...))
			r.clock.advance(time.Millisecond)
		}
	}
}

func TestEarlyErrorIsNotRemembered(t *testing.T) {
	for _, status := range []int{http.StatusNotFound, http.StatusForbidden, http.StatusGone, http.StatusServiceUnavailable} {
		r := liveRig(t)
		r.origin.handle("/9.ts", func(w http.ResponseWriter, _ *http.Request) {
			addHeaders(w.Header(), forADay)
			http.Error(w, "not yet", status)
		})
		r.get("/9.ts").want(t, status, []byte("not yet\n"))
		r.origin.put("/9.ts", video("9"))
		r.want("/9.ts", video("9"))
	}
}

func TestBlockingReload(t *testing.T) {
	const query = "_HLS_msn=10&_HLS_part=2"
	r := liveRig(t)
	now, next := playlist(7, numbered("%d.ts", 7, 3)...), playlist(7, numbered("%d.ts", 7, 4)...)
	gate := make(chan struct{})
	r.origin.handle("/live.m3u8", func(w http.ResponseWriter, req *http.Request) {
		if req.URL.RawQuery != query {
			file(now)(w, req)
			return
		}
		select {
		case <-gate:
			file(next)(w, req)
		case <-req.Context().Done():
		}
	})
	wait := crowd(5, func(int) *reply { return r.get("/live.m3u8?" + query) })
	testenv.Eventually(t, "the origin holds the reload", func() bool { return len(r.origin.asked("/live.m3u8")) > 1 })
	r.want("/live.m3u8", now)
	close(gate)
	for _, got := range wait() {
		got.want(t, http.StatusOK, next)
	}
	r.origin.wantFetches(t, "/live.m3u8", 2)
}

func TestDeltaPlaylistIsOnlyForThoseWhoAsk(t *testing.T) {
	r := newRig(t)
	whole := playlist(0, numbered("%d.ts", 0, 9)...)
	delta := playlist(0, append([]string{"#EXT-X-SKIP:SKIPPED-SEGMENTS=3"}, numbered("%d.ts", 3, 6)...)...)
	r.origin.put("/1.ts", video("1"))
	r.origin.handle("/live.m3u8", func(w http.ResponseWriter, req *http.Request) {
		if req.URL.Query().Has("_HLS_skip") {
			file(delta)(w, req)
		} else {
			file(whole)(w, req)
		}
	})
	for range 2 {
		r.want("/live.m3u8?_HLS_skip=YES", delta)
		r.want("/live.m3u8", whole)
		r.want("/1.ts", video("1"))
		r.clock.advance(target)
	}
	r.origin.wantFetches(t, "/1.ts", 1)
	if got := r.proxy.Stats().Restarts; got != 0 {
		t.Errorf("%d restarts counted, want none", got)
	}
}

func TestPartsAreSharedAndDroppedAtARestart(t *testing.T) {
	r := newRig(t)
	for i, broadcast := range []string{"old", "new"} {
		r.origin.put("/live.m3u8", playlist(0, slices.Concat([]string{"#EXT-X-PART-INF:PART-TARGET=0.5"}, numbered("%d.m4s", 0, 3-i),
			[]string{`#EXT-X-PART:DURATION=0.5,URI="a.m4s"`, `#EXT-X-PRELOAD-HINT:TYPE=PART,URI="b.m4s"`})...))
		r.load("/live.m3u8")
		for _, path := range []string{"/a.m4s", "/b.m4s"} {
			r.origin.put(path, video(broadcast+path))
			r.want(path, video(broadcast+path))
			r.want(path, video(broadcast+path))
			r.origin.wantFetches(t, path, i+1)
		}
		r.clock.advance(target)
	}
}

func TestKeysAreNeverCached(t *testing.T) {
	for _, name := range []string{"k.key", "key", "key.ts", "key.mp4"} {
		r := newRig(t)
		r.origin.put("/live.m3u8", playlist(0, `#EXT-X-KEY:METHOD=AES-128,URI="`+name+`"`, "0.ts"))
		r.load("/live.m3u8")
		for i := range 2 {
			key := noise(fmt.Sprint(i), 16)
			r.origin.put("/"+name, key, "Cache-Control", "public, max-age=86400")
			r.want("/"+name, key)
		}
	}
}

func TestCompressedPlaylistIsUnderstood(t *testing.T) {
	r := newRig(t)
	for i, broadcast := range []string{"old", "new"} {
		plain := playlist(0, numbered("%d.ts", 0, 3-i)...)
		var packed bytes.Buffer
		z := gzip.NewWriter(&packed)
		_, _ = z.Write(plain)
		z.Close()
		r.origin.put("/0.ts", video(broadcast), forADay...)
		r.origin.handle("/live.m3u8", func(w http.ResponseWriter, req *http.Request) {
			if req.Header.Get("Accept-Encoding") == "gzip" {
				file(packed.Bytes(), "Content-Encoding", "gzip", "Vary", "Accept-Encoding")(w, req)
			} else {
				file(plain, "Vary", "Accept-Encoding")(w, req)
			}
		})
		got, want := r.get("/live.m3u8", "Accept-Encoding", "gzip"), plain
		if got.header.Get("Content-Encoding") == "gzip" {
			want = packed.Bytes()
		}
		got.want(t, http.StatusOK, want)
		r.want("/0.ts", video(broadcast))
		r.want("/0.ts", video(broadcast))
		r.origin.wantFetches(t, "/0.ts", i+1)
		r.want("/live.m3u8", plain).wantHeader(t, "Content-Encoding", "")
		r.clock.advance(target)
	}
}

func TestTokensSplitTheCacheAndAreReported(t *testing.T) {
	r := newRig(t)
	r.origin.handle("/7.ts", func(w http.ResponseWriter, req *http.Request) {
		file(video(req.URL.Query().Get("ch")))(w, req)
	})
	r.origin.handle("/live.m3u8", func(w http.ResponseWriter, req *http.Request) {
		file(playlist(7, "7.ts?"+req.URL.RawQuery))(w, req)
	})
	for _, c := range [][2]string{{"1", "A"}, {"1", "B"}, {"1", "C"}, {"2", "A"}} {
		query := "?ch=" + c[0] + "&sid=" + c[1]
		r.load("/live.m3u8" + query)
		r.want("/7.ts"+query, video(c[0]))
	}
	r.origin.wantFetches(t, "/7.ts", 4)
	testenv.Eventually(t, "the token is reported", func() bool {
		tokens := r.proxy.Stats().Tokens
		return len(tokens) > 0 && tokens[0].Repeats >= 2
	})
	if got := r.proxy.Stats().Tokens; len(got) != 1 || got[0].Name != "sid" || got[0].Bytes != 2*segmentSize {
		t.Errorf("tokens are %+v, want sid alone, with %d bytes", got, 2*segmentSize)
	}
}

func TestNamedTokensAreIgnored(t *testing.T) {
	r := newRig(t, func(c *web.Config) { c.Origins[0].IgnoreQuery = []string{"sid"} })
	r.origin.handle("/7.ts", func(w http.ResponseWriter, req *http.Request) {
		file(video(req.URL.Query().Get("ch")))(w, req)
	})
	r.origin.handle("/live.m3u8", func(w http.ResponseWriter, req *http.Request) {
		file(playlist(7, "7.ts?"+req.URL.RawQuery))(w, req)
	})
	for _, c := range [][2]string{{"1", "A"}, {"1", "B"}, {"2", "C"}, {"2", "A"}} {
		query := "?sid=" + c[1] + "&ch=" + c[0]
		// A playlist that names a viewer's token is that viewer's alone.
		r.want("/live.m3u8"+query, playlist(7, "7.ts"+query))
		r.want("/7.ts"+query, video(c[0]))
	}
	var queries []string
	for _, req := range r.origin.asked("/7.ts") {
		queries = append(queries, req.URL.RawQuery)
	}
	if want := []string{"sid=A&ch=1", "sid=C&ch=2"}; !slices.Equal(queries, want) {
		t.Errorf("the origin saw %q, want %q", queries, want)
	}
}

func TestPublicManifestsPassUnchanged(t *testing.T) {
	r := newRig(t)
	for _, folder := range []string{"hls", "dash"} {
		paths, err := filepath.Glob(filepath.Join(testenv.Shared(t, "public/"+folder), "*"))
		if err != nil || len(paths) == 0 {
			t.Fatalf("no samples in %s: %v", folder, err)
		}
		for _, path := range paths {
			body, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			name := filepath.Base(path)
			at := "/" + name + "/" + name
			r.origin.put(at, body, forADay...)
			r.want(at, body)
			r.want(at, body)
			r.origin.wantFetches(t, at, 1)
		}
	}
}

func TestBrokenManifestsPassUnchanged(t *testing.T) {
	r := newRig(t)
	for i, body := range [][]byte{
		{}, []byte("<html>Sign in</html>"), []byte("#EXTM3U\n#EXT-X-TARGETDURATION:x\n#EXTINF:\n"),
		[]byte("<MPD><Period"), noise("", 5000), append(playlist(0, "0.ts"), bytes.Repeat([]byte("#\n"), 5<<20)...),
	} {
		for _, path := range []string{"/live.m3u8", "/live.mpd"} {
			r.origin.put(path, body, forADay...)
			if got := r.get(path); got.err != nil || !bytes.Equal(got.body, body) {
				t.Errorf("body %d as %s: got %d bytes, error %v", i, path, len(got.body), got.err)
			}
		}
		r.clock.advance(target)
	}
}

func TestStatsCountSegments(t *testing.T) {
	r := liveRig(t)
	r.watch("", []string{"7.ts", "8.ts", "7.ts", "7.ts"})
	testenv.Eventually(t, "all is counted", func() bool {
		s := r.proxy.Stats()
		return s.BytesServed == 2*segmentSize && s.MemoryUsed >= 2*segmentSize
	})
	s := r.proxy.Stats()
	if s.Misses != 2 || s.Hits+s.Coalesced != 2 || s.BytesFetched != 2*segmentSize || s.Small.Misses != 1 {
		t.Errorf("counts are %+v and %+v", s.Counts, s.Small)
	}
	if len(s.Channels) != 1 || !s.Channels[0].Live || s.Channels[0].Counts != s.Counts || s.Channels[0].Viewers != 1 {
		t.Errorf("channels are %+v, want a live one with one viewer and all the counts", s.Channels)
	}
}

// Such a playlist is known only by its type, once it has been asked for.
func TestPlaylistInAnUnknownEncodingIsAskedForPlain(t *testing.T) {
	r := newRig(t)
	r.origin.handle("/watch", func(w http.ResponseWriter, req *http.Request) {
		w.Header().Set("Content-Type", hlslab.ContentType(".m3u8"))
		if req.Header.Get("Accept-Encoding") == "br" {
			file([]byte("packed"), "Content-Encoding", "br")(w, req)
		} else {
			file(playlist(0, "0.ts"))(w, req)
		}
	})
	r.want("/watch", playlist(0, "0.ts"), "Accept-Encoding", "br")
	r.want("/watch", playlist(0, "0.ts"), "Accept-Encoding", "br")
	r.origin.wantFetches(t, "/watch", 3)
}

// File servers make their ETags of the size and the time in seconds.
func TestPlaylistThatChangesTwiceInASecond(t *testing.T) {
	r := newRig(t)
	same := []string{"ETag", `"time-size"`, "Last-Modified", r.clock.now().Format(http.TimeFormat)}
	for sequence := range 2 {
		list := playlist(sequence, numbered("%d.ts", sequence, 3)...)
		r.origin.put("/live.m3u8", list, same...)
		r.want("/live.m3u8", list)
		r.clock.advance(target)
	}
}
