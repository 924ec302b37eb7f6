package web_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"slwcache/internal/front"
	"slwcache/internal/web"
)

func ignoringPaths(patterns ...string) func(*web.Config) {
	return func(c *web.Config) { c.Origins[0].IgnorePath = patterns }
}

var accounts = []string{"ann", "bob", "cy"}

// xtream serves /live/USER/pw/7.m3u8, whose segments are at /hls/tok-USER/. It knows the accounts, and dee.
type xtream struct {
	newest, fetches atomic.Int64
	banned          atomic.Bool // bob is
	key             string      // the URL of the stream's key, with USER in it
}

func newXtream(o *origin) *xtream {
	p := &xtream{}
	p.newest.Store(9)
	o.handle("*", func(w http.ResponseWriter, r *http.Request) {
		user, name := strings.TrimPrefix(strings.Split(r.URL.Path, "/")[2], "tok-"), path.Base(r.URL.Path)
		switch first := int(p.newest.Load()) - 2; {
		case user == "expired":
			file(video("please pay"))(w, r)
		case !slices.Contains(accounts, user) && user != "dee", user == "bob" && p.banned.Load():
			http.Error(w, "no", http.StatusForbidden)
		case name == "7.m3u8":
			lines := numbered("/hls/tok-"+user+"/7_%d.ts", first, 3)
			if p.key != "" {
				lines = slices.Insert(lines, 0, `#EXT-X-KEY:METHOD=AES-128,URI="`+strings.ReplaceAll(p.key, "USER", user)+`"`)
			}
			file(playlist(first, lines...))(w, r)
		default:
			p.fetches.Add(1)
			file(video(name), "Content-Location", r.URL.Path)(w, r)
		}
	})
	return p
}

// air has each account watch some more segments, through the rigs in turn.
func (p *xtream) air(t *testing.T, segments int, rigs ...*rig) {
	t.Helper()
	for range segments {
		rigs[0].clock.advance(target)
		name := fmt.Sprintf("7_%d.ts", p.newest.Add(1))
		for i, user := range accounts {
			r := rigs[i%len(rigs)]
			if list := r.load("/live/" + user + "/pw/7.m3u8").body; bytes.Count(list, []byte("/tok-"+user+"/7_")) != 3 {
				t.Fatalf("%s got %s", user, list)
			}
			if at := r.want("/hls/tok-"+user+"/"+name, video(name)).header.Get("Content-Location"); at != "" && !strings.Contains(at, user) {
				t.Errorf("%s was told of %s", user, at)
			}
		}
	}
}

func (r *rig) warnsOfMixing() bool {
	return slices.ContainsFunc(r.warnings.Recent(), func(w front.Warning) bool { return w.Reason == "mixed_videos" })
}

func TestLoginsShareOneStream(t *testing.T) {
	r := newRig(t, ignoringPaths("/live/*/*/", "/hls/*/"))
	p := newXtream(r.origin)
	p.air(t, 6, r)
	if s := r.proxy.Stats(); p.fetches.Load() != 6 || s.Restarts != 0 || len(s.Channels) != 1 || s.Channels[0].Name != "/live/*/*/7.m3u8" {
		t.Errorf("%d fetches of 6 segments; %+v", p.fetches.Load(), s)
	}
	for _, wrong := range []string{"/live/eve/pw/7.m3u8", "/hls/tok-eve/7_15.ts", "/hls/*/7_15.ts", "/live/eve/pw/7.m3u8?shift=6s"} {
		r.get(wrong).want(t, http.StatusForbidden, []byte("no\n"))
	}
	for range 2 {
		r.want("/hls/tok-expired/7_15.ts", video("please pay"))
	}
	// A login that has loaded no playlist proves itself with one segment.
	r.want("/hls/tok-dee/7_14.ts", video("7_14.ts"))
	r.want("/hls/tok-dee/7_15.ts", video("7_15.ts"))
	r.origin.wantFetches(t, "/hls/tok-dee/7_15.ts", 0)

	p.air(t, 30, r)
	if got := p.fetches.Load(); got != 6+1+30+1 || r.warnsOfMixing() {
		t.Errorf("%d fetches, want one for each segment, one for dee and one to compare; warned: %v", got, r.warnsOfMixing())
	}
}

func TestRevokedLoginLosesTheCache(t *testing.T) {
	r := newRig(t, ignoringPaths("/live/*/*/", "/hls/*/"))
	p := newXtream(r.origin)
	p.air(t, 1, r)
	p.banned.Store(true)
	r.clock.advance(target)
	r.get("/live/bob/pw/7.m3u8").want(t, http.StatusForbidden, []byte("no\n"))
	r.want("/live/ann/pw/7_10.ts", video("7_10.ts"))
	r.get("/live/bob/pw/7_10.ts").want(t, http.StatusForbidden, []byte("no\n"))
	r.clock.advance(5 * time.Minute)
	r.load("/live/ann/pw/7.m3u8")
	r.want("/hls/tok-ann/7_10.ts", video("7_10.ts"))
	r.get("/hls/tok-bob/7_10.ts").want(t, http.StatusForbidden, []byte("no\n"))
}

func TestShiftGivesNobodyAnothersLogin(t *testing.T) {
	for _, key := range []string{"", "/live/USER/pw/key", "/hls/tok-USER/key", "/key?user=USER", "/keys/USER/1"} {
		r := newRig(t, ignoringPaths("/live/*/*/", "/hls/*/"))
		p := newXtream(r.origin)
		p.key = key
		p.air(t, 8, r)
		for _, user := range accounts {
			shifted := "/live/" + user + "/pw/7.m3u8?shift=10s"
			list := r.get(shifted)
			for _, other := range accounts {
				if other != user && regexp.MustCompile(`\b`+other+`\b`).Match(list.body) {
					t.Errorf("key %q: %s got %s", key, user, list.body)
				}
			}
			if key == "" || strings.HasPrefix(key, "/live/") || user == "ann" {
				r.want(r.entries(shifted)[0].URL, video("7_13.ts"))
				if own := strings.ReplaceAll(key, "USER", user); !bytes.Contains(list.body, []byte(own)) {
					t.Errorf("%s is not in %s", own, list.body)
				}
			}
		}
	}
}

func TestShiftKeepsAnUnnamedLoginApart(t *testing.T) {
	r := newRig(t, ignoringPaths("/hls/*/"))
	p := newXtream(r.origin)
	p.key = "/live/USER/pw/key"
	p.air(t, 8, r)
	if list := r.get("/live/bob/pw/7.m3u8?shift=10s").body; bytes.Contains(list, []byte("/ann/")) || p.fetches.Load() != 8 {
		t.Errorf("after %d fetches, bob got %s", p.fetches.Load(), list)
	}
}

func TestLoginsShareAcrossACluster(t *testing.T) {
	virtual(t, func(t *testing.T) {
		c := newCampus(t, ignoringPaths("/live/*/*/", "/hls/*/"))
		p := newXtream(c.origin)
		p.air(t, 6, c.nodes[0].rig, c.nodes[1].rig, c.nodes[2].rig)
		c.wantShared(int(p.fetches.Load()), 6)
		for _, n := range c.nodes {
			n.get("/hls/tok-eve/7_15.ts").want(t, http.StatusForbidden, []byte("no\n"))
		}
	})
}

func TestPatternsAreForEitherPath(t *testing.T) {
	for _, pattern := range []string{"/live/*/*/", "/tv/*/*", "/?/*/*/"} {
		r := newRig(t, ignoringPaths(pattern), func(c *web.Config) { c.Origins[0].Prefix, c.Origins[0].URL.Path = "/tv", "/live" })
		for _, user := range accounts {
			r.origin.put("/live/"+user+"/"+user+"/7.m3u8", playlist(0, "0.ts"))
			r.origin.put("/live/ann/ann/0.ts", video("0"))
			r.load("/tv/" + user + "/" + user + "/7.m3u8")
			r.want("/tv/"+user+"/"+user+"/0.ts", video("0")) // which the origin has only for ann
		}
	}
}

func TestLoginsShareDASH(t *testing.T) {
	r := newRig(t, ignoringPaths("/*/"))
	const mpd = `<MPD type="static" mediaPresentationDuration="PT8S"><Period><AdaptationSet mimeType="video/mp4">
<SegmentTemplate media="v/$Number$.bin" duration="2"/><Representation id="v" bandwidth="1"/></AdaptationSet></Period></MPD>`
	r.origin.put("/ann/v/1.bin", video("1"))
	for _, user := range accounts {
		r.origin.put("/"+user+"/a.mpd", []byte(mpd))
		r.load("/" + user + "/a.mpd")
	}
	for _, user := range accounts {
		r.want("/"+user+"/v/1.bin", video("1"))
	}
	if got := r.get("/eve/v/1.bin").status; got != http.StatusNotFound {
		t.Errorf("a wrong login got %d", got)
	}
}

func TestPatternThatMixesChannelsIsDropped(t *testing.T) {
	for name, c := range map[string]struct {
		ahead    int    // film's numbers are of news's
		segments string // their URLs
		wrong    int    // rounds in which a viewer may get the other's
	}{"in step": {0, "%d.ts", 16}, "out of step": {-2, "%d.ts", 0}, "far apart": {500, "%d.ts", 0}, "other folders": {0, "/s/CH/%d.ts", 0}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, ignoringPaths("/tv/*/"))
			r.origin.handle("*", func(w http.ResponseWriter, req *http.Request) { file(video(req.URL.Path))(w, req) })
			for round := range c.wrong + 6 {
				for i, channel := range []string{"news", "film"} {
					first := 100 + round + i*c.ahead
					names := numbered(strings.ReplaceAll(c.segments, "CH", channel), first, 3)
					r.origin.put("/tv/"+channel+"/live.m3u8", playlist(first, names...))
					for _, e := range r.entries("/tv/" + channel + "/live.m3u8") {
						if got := r.load(e.URL).body; round >= c.wrong && !bytes.Equal(got, video(e.URL)) {
							t.Errorf("round %d: %s has other bytes", round, e.URL)
						}
					}
				}
				r.clock.advance(target)
			}
			if !r.warnsOfMixing() {
				t.Error("no warning")
			}
		})
	}
}

func TestChannelsInStepAreToldApartByTheirPlaylists(t *testing.T) {
	for _, by := range []string{"validator", "date"} {
		t.Run(by, func(t *testing.T) {
			virtual(t, func(t *testing.T) {
				r := newRig(t, ignoringPaths("/tv/*/"))
				for i, channel := range []string{"/tv/news/", "/tv/film/"} {
					if by == "date" {
						r.origin.put(channel+"live.m3u8", playlist(100, fmt.Sprintf("#EXT-X-PROGRAM-DATE-TIME:2025-06-20T07:59:58.%dZ", i), "100.ts"))
					} else {
						r.origin.put(channel+"live.m3u8", playlist(100, "100.ts"), "Etag", fmt.Sprintf(`"%d"`, i))
					}
					r.origin.put(channel+"100.ts", video(channel))
					r.load(channel + "live.m3u8")
					r.want(channel+"100.ts", video(channel))
					synctest.Wait()
				}
				if !r.warnsOfMixing() {
					t.Error("no warning")
				}
			})
		})
	}
}

func TestRefusedLoginIsNotLetInByAVideoThatSaysSo(t *testing.T) {
	r := newRig(t, ignoringPaths("/live/*/*/", "/hls/*/"))
	p := newXtream(r.origin)
	p.air(t, 1, r)
	p.banned.Store(true)
	r.clock.advance(target)
	r.get("/live/bob/pw/7.m3u8").want(t, http.StatusForbidden, []byte("no\n"))
	r.origin.put("/live/ann/pw/7.m3u8", playlist(8, "7_8.ts", "7_9.ts", "7_10.ts"))
	r.load("/live/ann/pw/7.m3u8")
	for _, name := range []string{"7_9.ts", "7_10.ts"} {
		r.origin.put("/live/bob/pw/"+name, video("please pay"))
		r.want("/live/bob/pw/"+name, video("please pay"))
		r.want("/live/ann/pw/"+name, video(name))
	}
	if r.warnsOfMixing() {
		t.Error("the pattern was dropped")
	}
}

func TestExpiredLoginSpoilsNoVideoThatIsInNoManifest(t *testing.T) {
	virtual(t, func(t *testing.T) {
		r := newRig(t, ignoringPaths("/live/*/*/"))
		p := newXtream(r.origin)
		for _, name := range numbered("%d.ts", 1, 6) {
			for _, user := range []string{"expired", "expired", "ann", "bob"} {
				want := map[bool]string{true: "please pay", false: name}[user == "expired"]
				r.want("/live/"+user+"/pw/"+name, video(want))
				synctest.Wait()
			}
		}
		if got := p.fetches.Load(); got != 6+2 || r.warnsOfMixing() {
			t.Errorf("%d fetches, want one for each segment and two that prove the logins; warned: %v", got, r.warnsOfMixing())
		}
	})
}

func TestIgnoredCookies(t *testing.T) {
	r := liveRig(t, func(c *web.Config) { c.Origins[0].IgnoreCookies = []string{"_ga*", "lb"} })
	r.origin.put("/7.ts", video("7"), "Set-Cookie", "lb=ann; Path=/", "Vary", "Cookie")
	r.want("/7.ts", video("7"), "Cookie", "_ga=1; _ga_X=2").wantHeader(t, "Set-Cookie", "lb=ann; Path=/")
	r.want("/7.ts", video("7"), "Cookie", "_ga=3").wantHeader(t, "Set-Cookie", "")
	r.want("/7.ts", video("7"), "Cache-Control", "max-stale=999").wantHeader(t, "Set-Cookie", "")
	r.origin.wantFetches(t, "/7.ts", 1)
	if got := r.origin.asked("/7.ts")[0].Header.Get("Cookie"); got != "_ga=1; _ga_X=2" {
		t.Errorf("the origin got cookies %q", got)
	}
	r.want("/7.ts", video("7"), "Cookie", "_ga=3; session=1")
	r.origin.wantFetches(t, "/7.ts", 2)

	r.origin.put("/8.ts", video("8"), "Set-Cookie", "lb=1", "Set-Cookie", "session=1")
	r.origin.put("/new.m3u8", playlist(0, "0.ts"), "Set-Cookie", "lb=1")
	for _, viewer := range accounts {
		r.load("/8.ts").wantHeader(t, "Set-Cookie", "lb=1, session=1")
		r.load("/new.m3u8").wantHeader(t, "Set-Cookie", "lb=1")
		r.load("/live.m3u8", "Cookie", "lb="+viewer)
	}
	r.origin.wantFetches(t, "/8.ts", 3)
	r.origin.wantFetches(t, "/live.m3u8", 4)
}

func TestWildcardHostsShareOnlyWhereTheDNSAgrees(t *testing.T) {
	c, dial := &clock{}, networkOf(t).dial
	cdn, other := newOrigin(t, c, httptest.NewServer), newOrigin(t, c, httptest.NewServer)
	servers := map[string]*origin{"192.0.2.1:80": cdn, "192.0.2.2:80": cdn, "192.0.2.9:80": other}
	r := newRigOf(t, c, cdn, func(c *web.Config) {
		c.Origins, c.Intercepted = nil, []web.Intercepted{{Host: "*.cdn.example"}}
		c.LookUp = func(_ context.Context, _, host string) ([]netip.Addr, error) {
			return []netip.Addr{netip.MustParseAddr("192.0.2." + host[1:2])}, nil
		}
		c.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			return dial(ctx, network, servers[address].Listener.Addr().String())
		}
	})
	cdn.publish("true", 7, []string{"7.ts"})
	other.publish("false", 7, []string{"7.ts"})
	for _, v := range [][3]string{{"9", "e1", "false"}, {"1", "e1", "true"}, {"2", "e2", "true"}, {"9", "e2", "false"}} {
		l := steered{listen(t), netip.MustParseAddrPort("192.0.2." + v[0] + ":80")}
		viewer, host := newViewer(t, "http://"+r.serve(t, l, nil), nil), []string{"Host", v[1] + ".cdn.example"}
		viewer.load("/live.m3u8", host...)
		viewer.want("/7.ts", video(v[2]+"7.ts"), host...)
	}
	cdn.wantFetches(t, "/7.ts", 1)
}

func TestWildcardOrigin(t *testing.T) {
	second := newOrigin(t, &clock{}, httptest.NewServer)
	r := newRig(t, func(c *web.Config) {
		c.Origins[0].Host = "*.tv.example"
		c.Origins = append(c.Origins, web.Origin{Host: "b.tv.example", URL: parseURL(t, second.URL)})
	})
	r.origin.put("/1.ts", video("any"))
	second.put("/1.ts", video("b"))
	for host, want := range map[string]string{"a.tv.example": "any", "C.tv.example:81": "any", "b.tv.example": "b"} {
		r.want("/1.ts", video(want), "Host", host)
	}
	r.origin.wantFetches(t, "/1.ts", 1)
	if got := r.get("/1.ts", "Host", "tv.example").status; got != http.StatusNotFound {
		t.Errorf("another host got %d", got)
	}
}

func TestSplitsAreReported(t *testing.T) {
	r := newRig(t)
	newXtream(r.origin)
	for n := range 2 {
		for _, user := range accounts {
			r.load(fmt.Sprintf("/live/%s/pw-%[1]s/%d.ts", user, n), "Cookie", "_ga="+user)
		}
	}
	var got []string
	for _, f := range r.proxy.Stats().Splits {
		got = append(got, fmt.Sprint(f.Setting, " ", f.Value, " ", f.Repeats))
	}
	if want := []string{"ignore_path /live/*/*/ 4", "ignore_cookies _ga 4"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
