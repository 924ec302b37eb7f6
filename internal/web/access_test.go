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
