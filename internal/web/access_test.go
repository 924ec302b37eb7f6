package web_test

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"testing"

	"slwcache/internal/front/allow"
	"slwcache/internal/hostname"
	"slwcache/internal/web"
)

var nobodyHere = allow.List{netip.MustParsePrefix("192.0.2.0/24")}

func TestAnOpenPlaylistDoesNotShiftAClosedOriginsSegments(t *testing.T) {
	r := newRig(t)
	origins := []web.Origin{{URL: parseURL(t, r.origin.URL)}, {Prefix: "/staff", URL: parseURL(t, r.origin.URL+"/staff")}}
	setOrigins := func() {
		if err := r.proxy.SetOrigins(origins, nil); err != nil {
			t.Fatal(err)
		}
	}
	setOrigins()
	for n := range 8 {
		r.clock.advance(target)
		r.origin.publish("", 100+n, numbered("staff/%d.ts", 100+n, 3))
		for _, e := range r.entries("/live.m3u8") {
			r.load(e.URL)
		}
	}
	recorded := r.entries("/live.m3u8?shift=8s")[0].URL
	r.load(recorded)
	origins[1].Allow = nobodyHere
	setOrigins()
	for _, path := range []string{recorded, r.entries("/live.m3u8")[0].URL, "/live.m3u8?shift=8s", "/staff/109.ts"} {
		if got := r.get(path); got.status < http.StatusBadRequest {
			t.Errorf("%s: got %d", path, got.status)
		}
	}
}

func TestAnEdgeIsNoWayIntoAClosedFolder(t *testing.T) {
	r := newRig(t)
	edge := newOrigin(t, r.clock, httptest.NewServer)
	edge.put("/a.ts", video("a"))
	edge.put("/staff/a.ts", video("b"))
	at := parseURL(t, edge.URL)
	pattern, _ := hostname.Parse(at.Host)
	if err := r.proxy.SetOrigins([]web.Origin{
		{URL: parseURL(t, r.origin.URL), Edges: []hostname.Pattern{pattern}}, {Prefix: "/staff", URL: parseURL(t, r.origin.URL+"/staff"), Allow: nobodyHere},
	}, nil); err != nil {
		t.Fatal(err)
	}
	onEdge := "/~edge~http~" + at.Hostname() + "~" + at.Port()
	r.want(onEdge+"/a.ts", video("a"))
	if got := r.get(onEdge + "/staff/a.ts"); got.status != http.StatusForbidden {
		t.Errorf("got %d", got.status)
	}
}
