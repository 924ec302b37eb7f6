package web_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strconv"
	"strings"
	"testing"

	"slwcache/internal/hostname"
	"slwcache/internal/web"
)

// provider has the rig's origin answer as tv.example, below /live, and as every other host.
func provider(t *testing.T, edges ...string) func(*web.Config) {
	return func(c *web.Config) {
		server, dial := c.Origins[0].URL.Host, c.Dial
		if dial == nil {
			dial = new(net.Dialer).DialContext
		}
		c.Dial = func(ctx context.Context, network, _ string) (net.Conn, error) { return dial(ctx, network, server) }
		c.LookUp = resolving("127.0.0.1")
		c.Origins[0].URL = parseURL(t, "http://tv.example/live")
		for _, text := range edges {
			p, err := hostname.Parse(text)
			if err != nil {
				t.Fatal(err)
			}
			c.Origins[0].Edges = append(c.Origins[0].Edges, p)
		}
	}
}

func resolving(address string) func(context.Context, string, string) ([]netip.Addr, error) {
	return func(context.Context, string, string) ([]netip.Addr, error) {
		return []netip.Addr{netip.MustParseAddr(address)}, nil
	}
}

// reach follows a URL as a player at a path would, through redirects, and fails if that leaves the proxy.
func (v *viewer) reach(from, ref string) (r *reply, path string) {
	v.t.Helper()
	for range 4 {
		to, err := parseURL(v.t, v.base+from).Parse(ref)
		if err != nil || !strings.HasPrefix(to.String(), v.base+"/") {
			v.t.Fatalf("%s leads from %s off the proxy: %v", ref, from, err)
		}
		from = to.RequestURI()
		if r = v.get(from); r.status != http.StatusFound {
			break
		}
		ref = r.header.Get("Location")
	}
	return r, from
}

func uris(list []byte) (lines []string) {
	for _, line := range strings.Fields(string(list)) {
		if line[0] != '#' {
			lines = append(lines, line)
		}
	}
	return lines
}

func (r *rig) hint(reason string) (text string) {
	for _, w := range r.warnings.Recent() {
		if w.Reason == reason {
			text = w.Message + "; " + w.Setting
		}
	}
	return text
}

func TestEveryFormOfURLIsMapped(t *testing.T) {
	r := newRig(t, provider(t, "*.cdn.example"), func(c *web.Config) {
		c.Origins = append(c.Origins,
			web.Origin{Prefix: "/b", URL: parseURL(t, "https://second.example/tv/")},
			web.Origin{Host: "c.campus.example", URL: parseURL(t, "http://third.example")})
	})
	for i, c := range [][2]string{
		{"p.ts?u=http://tv.example/live/", "p.ts?u=http://tv.example/live/"},
		{"../d/p.ts", "../d/p.ts"},
		{"/live/p.ts", "/p.ts"},
		{"http://tv.example/live/p.ts?a=/../%zz#b", "/p.ts?a=/../%zz#b"},
		{"HTTP://TV.Example:80/live/P%7c.ts", "/P%7c.ts"},
		{"//tv.example/live/p.ts", "/p.ts"},
		{"../../live/p.ts", "/p.ts"},
		{"/live/b/p.ts", "/~edge~http~tv.example~80/live/b/p.ts"},
		{"/live//p.ts", "/~edge~http~tv.example~80/live//p.ts"},
		{"https://second.example:443/tv/p.ts", "/b/p.ts"},
		{"http://third.example/p.ts", "//c.campus.example:8080/p.ts"},
		{"https://e1.cdn.example:8443/x/p.ts", "/~edge~https~e1.cdn.example~8443/x/p.ts"},
		{"../../ads/p.ts", "http://tv.example/ads/p.ts"},
		{"/live/%2e%2E/ads/p.ts", "http://tv.example/ads/p.ts"},
		{"/lively/p.ts", "http://tv.example/lively/p.ts"},
		{"//ads.example/p.ts", "//ads.example/p.ts"},
		{"HTTP://Ads.example:80/p.ts", "HTTP://Ads.example:80/p.ts"},
		{"http://me:word@tv.example/live/p.ts", "http://me:word@tv.example/live/p.ts"},
		{"data:video/mp2t;base64,//8/", "data:video/mp2t;base64,//8/"},
	} {
		name := fmt.Sprintf("/a/%d.m3u8", i)
		r.origin.put("/live"+name, playlist(0, c[0]))
		for _, cookie := range [][]string{nil, nil, {"Cookie", "a=1"}} {
			if got := r.load(name, append(cookie, "Host", "gateway:8080")...); !bytes.Equal(got.body, playlist(0, c[1])) {
				t.Errorf("%s became %s, want %s", c[0], uris(got.body), c[1])
			}
		}
	}
	if got := uris(r.load("/a/10.m3u8", "Host", "gateway").body); got[0] != "//c.campus.example/p.ts" {
		t.Errorf("a viewer on another port is sent to %s", got)
	}
	if got := r.hint("unlisted_host"); !strings.Contains(got, `edges = ["*.cdn.example", "tv.example", "ads.example"]`) {
		t.Errorf("the warning is %q", got)
	}
}

// A balancer has no segments, so its viewers must not be given the edge's playlist in place of the redirect.
func TestARedirectIsNotAnsweredWithTheEdgesPlaylist(t *testing.T) {
	r := newRig(t, provider(t, "e.cdn.example"))
	r.origin.handle("/live/list.m3u8", func(w http.ResponseWriter, req *http.Request) {
		if req.Host == "tv.example" {
			http.Redirect(w, req, "//e.cdn.example/live/list.m3u8", http.StatusFound)
		} else {
			file(playlist(0, "0.ts"))(w, req)
		}
	})
	for range 3 {
		if _, at := r.reach("/", "list.m3u8"); at != "/~edge~http~e.cdn.example~80/live/list.m3u8" {
			t.Errorf("the viewer is at %s", at)
		}
	}
	r.origin.wantFetches(t, "/live/list.m3u8", 4)
}

func TestOnlyEdgesAreFetchedFrom(t *testing.T) {
	r := newRig(t, provider(t, "*.example", "one.test:8080"))
	r.origin.handle("*", file([]byte("reached")))
	for element, want := range map[string]int{
		"http~a.example~8080": 200, "http~one.test~8080": 200, "http~one.test~80": 403, "http~other.test~80": 403, "http~a.example~25": 403,
		"http~tv.example~80": 403, "ftp~a.example~80": 403, "http~x@a.example~80": 403, "http~a.example": 403, "http~a.example~80~x": 403, "": 403,
	} {
		if got := r.get("/~edge~" + element + "/staff.html"); got.status != want {
			t.Errorf("%s: status %d, want %d", element, got.status, want)
		}
	}
	if got := r.begin(http.MethodPost, "/~edge~http~a.example~80/staff.html", nil).finish(); got.status != http.StatusMethodNotAllowed {
		t.Errorf("a POST has status %d", got.status)
	}
	r.origin.wantFetches(t, "/staff.html", 2)

	public := newRig(t, provider(t, "*.example", "named.example"), func(c *web.Config) { c.LookUp = resolving("192.0.2.1") })
	public.origin.handle("*", file([]byte("reached")))
	public.want("/~edge~http~named.example~80/a.html", []byte("reached"))
	if got := public.get("/~edge~http~a.example~80/a.html"); got.status != http.StatusBadGateway {
		t.Errorf("a wildcard that leads to the gateway itself gives status %d", got.status)
	}
}

func TestALoginStaysWithItsHost(t *testing.T) {
	r := newRig(t, provider(t, "e.tv.example", "e.cdn.example"))
	r.origin.handle("*", func(w http.ResponseWriter, req *http.Request) {
		w.Header().Set("Set-Cookie", "pass=2; Domain=cdn.example; Path=/")
		fmt.Fprint(w, req.Header["Authorization"], req.Header["Cookie"])
	})
	login := []string{"Authorization", "Basic YTpi", "Cookie", "id=1"}
	r.want("/a", []byte("[Basic YTpi] [id=1]"), login...)
	r.want("/~edge~http~e.tv.example~80/a", []byte("[] [id=1]"), login...)
	set := r.want("/~edge~http~e.cdn.example~80/a", []byte("[] []"), login...).header.Get("Set-Cookie")
	own, scope, _ := strings.Cut(set, "; ")
	r.want("/~edge~http~e.cdn.example~80/a", []byte("[] [pass=2]"), "Cookie", "id=1; "+own)
	if scope != "Path=/~edge~http~e.cdn.example~80/" {
		t.Errorf("the edge's cookie is %q", set)
	}
}

func TestARewrittenManifestHasItsOwnLengthAndValidator(t *testing.T) {
	want := playlist(0, "/0.ts")
	for name, c := range map[string]struct{ request, answer []string }{
		"/shared.m3u8":  {},
		"/cookie.m3u8":  {request: []string{"Cookie", "a=1"}},
		"/private.m3u8": {answer: []string{"Cache-Control", "private"}},
		"/typed":        {answer: []string{"Content-Type", "application/x-mpegURL"}},
	} {
		r := newRig(t, provider(t))
		r.origin.put("/live"+name, playlist(0, "http://tv.example/live/0.ts"), append(c.answer, "Etag", `"theirs"`)...)
		r.begin(http.MethodHead, name, nil, c.request...).finish().wantHeader(t, "Content-Length", strconv.Itoa(len(want)))
		r.get(name, append(c.request, "Range", "bytes=-9")...).want(t, http.StatusPartialContent, want[len(want)-9:])
		tag := r.want(name, want, c.request...).header.Get("Etag")
		r.clock.advance(target)
		r.get(name, append(c.request, "If-None-Match", tag)...).want(t, http.StatusNotModified, nil)
		if r.want(name, want, c.request...); tag == `"theirs"` {
			t.Errorf("%s has the origin's validator", name)
		}
	}
}

func TestManifestsOfVagueTypesAreMapped(t *testing.T) {
	r := newRig(t, provider(t))
	r.origin.put("/live/play.php", playlist(0, "/live/0.ts"), "Content-Type", "text/plain")
	r.want("/play.php", playlist(0, "/0.ts"))
	r.origin.put("/live/steer", []byte(`{"RELOAD-URI": "\/live\/steer?s=1", "PATHWAY-PRIORITY": ["a"]}`), "Content-Type", "application/json")
	r.want("/steer", []byte(`{"RELOAD-URI": "/steer?s=1", "PATHWAY-PRIORITY": ["a"]}`))
}

func TestManifestsAreCompressedOnBothSides(t *testing.T) {
	list := playlist(0, numbered("%d.ts", 0, 300)...)
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write(list)
	w.Close()
	r := newRig(t)
	r.origin.handle("/live.m3u8", func(w http.ResponseWriter, req *http.Request) {
		if req.Header.Get("Accept-Encoding") != "gzip" {
			t.Errorf("the origin is asked for %q", req.Header["Accept-Encoding"])
		}
		w.Header().Set("Content-Encoding", "gzip")
		_, _ = w.Write(packed.Bytes())
	})
	for _, c := range []struct {
		*viewer
		cookie []string
	}{{r.viewer, nil}, {r.viewer, []string{"Cookie", "a=1"}}, {r.dialling(r.origin), nil}} {
		for accept, takes := range map[string]bool{"": false, "br": false, "gzip;q=0.0, *": false, "br, GZip;q=0.5": true, "*": true} {
			got := c.load("/live.m3u8", append(c.cookie, "Accept-Encoding", accept)...).wantHeader(t, "Vary", "Accept-Encoding")
			if (got.header.Get("Content-Encoding") == "gzip") != takes {
				t.Fatalf("%q gets the encoding %q", accept, got.header["Content-Encoding"])
			}
			if in, err := gzip.NewReader(bytes.NewReader(got.body)); err == nil && takes {
				got.body, got.err = io.ReadAll(in)
			}
			got.want(t, http.StatusOK, list)
		}
	}
	if got := r.proxy.Stats().Small.BytesFetched; got != 2*uint64(packed.Len()) {
		t.Errorf("two fetches of %d bytes count as %d", packed.Len(), got)
	}
}

func TestAnAddedOriginIsMappedAtOnce(t *testing.T) {
	r, second := newRig(t), newOrigin(t, &clock{}, httptest.NewServer)
	r.origin.put("/live.m3u8", playlist(0, second.URL+"/0.ts"))
	r.want("/live.m3u8", playlist(0, second.URL+"/0.ts"))
	if err := r.proxy.SetOrigins([]web.Origin{{URL: parseURL(t, r.origin.URL)}, {Prefix: "/b", URL: parseURL(t, second.URL)}}, nil); err != nil {
		t.Fatal(err)
	}
	r.want("/live.m3u8", playlist(0, "/b/0.ts"))
}
