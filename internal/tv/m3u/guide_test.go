package m3u

import (
	"net/url"
	"testing"
)

func TestTheListsGuideIsOnTheWeb(t *testing.T) {
	list := &url.URL{Scheme: "https", Host: "tv.example", Path: "/a/list.m3u"}
	for value, want := range map[string][2]string{ // in a file, and in a list from a URL
		"http://a.example/1.xml?ids=1,2":                  {"http://a.example/1.xml?ids=1,2", "http://a.example/1.xml?ids=1,2"},
		"http://a.example/1.xml, https://b.example/2.xml": {"http://a.example/1.xml", "http://a.example/1.xml"},
		"/etc/guide.xml":                                  {"", "https://tv.example/etc/guide.xml"},
		"file:///etc/guide.xml":                           {},
		"":                                                {},
	} {
		if got := [2]string{guideURL(value, nil), guideURL(value, list)}; got != want {
			t.Errorf("%q: got %q, want %q", value, got, want)
		}
	}
}
