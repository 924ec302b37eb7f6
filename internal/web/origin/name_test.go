package origin

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"testing"
)

func TestAShownPathHoldsNoLogin(t *testing.T) {
	origins := []Origin{{Prefix: "/tv/", URL: &url.URL{Scheme: "http", Host: "tv.example", Path: "/live"}, IgnorePath: []string{"/live/s/*/"}}}
	table, err := NewTable(NewClient(ClientConfig{})).With(origins, nil)
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{"/tv/ann/pw/1.m3u8": "/tv/*/*/1.m3u8", "/tv/s/abc/news.m3u8": "/tv/s/*/news.m3u8", "/tv/news/hi.m3u8": "/tv/news/hi.m3u8"} {
		q := table.Route(httptest.NewRequest(http.MethodGet, path, nil), netip.AddrPort{})
		if got := q.ShownPath(); got != want {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
	}
}
