package web_test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
	"slwcache/internal/web"
)

func TestEndlessStreamsUnderLoginsAreReported(t *testing.T) {
	for name, c := range map[string]struct {
		first, second string
		ignored, want []string
	}{
		"a login":           {first: "/live/ann/pw1/17.ts", second: "/live/bob/pw2/17.ts", want: []string{"/live/*/*/"}},
		"a token":           {first: "/17?token=a", second: "/17?token=b", want: []string{"token"}},
		"both":              {first: "/tv/hd/a/17.ts?token=a", second: "/tv/hd/b/17.ts?token=b", want: []string{"/tv/hd/*/", "token"}},
		"one is named":      {first: "/tv/hd/a/17.ts?token=a", second: "/tv/hd/b/17.ts?token=b", ignored: []string{"/tv/hd/*/"}, want: []string{"token"}},
		"different channel": {first: "/news/mpegts", second: "/other/mpegts"},
	} {
		t.Run(name, func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				r := onAir(t, &station{burst: true}, ignoringPaths(c.ignored...))
				other := &station{frames: tslab.Signal{Coding: mpegts.H264, Seed: 1}.Frames, step: tslab.FrameTime, began: time.Now(), conns: map[chan struct{}]string{}}
				r.origin.handle("/other/mpegts", other.serve)
				first := r.tune(c.first)
				time.Sleep(1500 * time.Millisecond)
				second := r.tune(c.second)
				time.Sleep(4 * time.Second)
				stats := r.proxy.Stats()
				var got []string
				for _, split := range stats.Splits {
					got = append(got, split.Value)
				}
				for _, token := range stats.Tokens {
					got = append(got, token.Name)
				}
				if !slices.Equal(got, c.want) {
					t.Errorf("got %q, want %q", got, c.want)
				}
				for _, channel := range stats.Channels {
					if channel.Name[0] != '/' && channel.Endless != 0 {
						t.Errorf("channel_names would not find %s by its path", channel.Name)
					}
				}
				first.leave(t)
				second.leave(t)
			})
		})
	}
}

func TestAnEdgesCookieIsAdvisedByItsOwnName(t *testing.T) {
	r := newRig(t, provider(t, "*.cdn.example"))
	r.origin.put("/live/1.ts", video("1"))
	for _, user := range accounts {
		r.load("/~edge~http~e1.cdn.example~80/live/1.ts", "Cookie", "slwcache-edge-sid="+user)
	}
	if splits := r.proxy.Stats().Splits; len(splits) != 1 || splits[0].Value != "sid" {
		t.Errorf("got %+v", splits)
	}
}

func TestARedirectToAnotherOriginKeepsTheShift(t *testing.T) {
	c := newChannel(t, provider(t), func(c *web.Config) {
		c.Origins = append(c.Origins, web.Origin{Host: "b.campus.example", URL: parseURL(t, "http://second.example")})
	})
	c.origin.handle("/live/moved.m3u8", redirectTo("http://second.example/live.m3u8"))
	for range 10 {
		c.tick()
		c.load("/live.m3u8", "Host", "b.campus.example")
		c.load(fmt.Sprint("/", c.next-1, ".ts"), "Host", "b.campus.example")
	}
	to, err := (&http.Response{Header: c.wantStatus("/moved.m3u8?shift=10s", http.StatusFound).header}).Location()
	if err != nil || to.Hostname() != "b.campus.example" || to.RawQuery != "shift=10s" {
		t.Errorf("got %v, %v", to, err)
	}
}

func TestPlayersThatAlwaysSayNoCacheShare(t *testing.T) {
	r := liveRig(t)
	r.origin.put("/unlisted.ts", video("unlisted"))
	for range 3 {
		r.load("/9.ts", "Cache-Control", "no-cache")
		r.load("/unlisted.ts", "Cache-Control", "no-cache", "User-Agent", "VLC/3.0.21 LibVLC/3.0.21")
	}
	r.origin.wantFetches(t, "/9.ts", 1)
	r.origin.wantFetches(t, "/unlisted.ts", 1)
	r.load("/unlisted.ts", "Cache-Control", "no-cache")
	r.origin.wantFetches(t, "/unlisted.ts", 2)
}

func TestAnInitSegmentDoesNotHideTheWindow(t *testing.T) {
	r := newRig(t)
	r.origin.put("/live.m3u8", playlist(7, `#EXT-X-MAP:URI="init.mp4"`, "7.m4s", "8.m4s", "9.m4s"))
	r.load("/live.m3u8")
	for _, name := range []string{"init.mp4", "7.m4s", "8.m4s", "9.m4s"} {
		r.origin.put("/"+name, video(name))
		r.load("/" + name)
	}
	if held := r.proxy.Stats().Channels[0].Window.Pieces; held != 4 {
		t.Errorf("status shows %d pieces, want 4", held)
	}
}
