package capture

import (
	"slices"
	"testing"
)

func TestStreamNamesHoldNoLogin(t *testing.T) {
	c := newHTTPScript(1000)
	for i, url := range []string{"/live/ann/pw/1_7.ts", "/live/bob/pw/1_7.ts", "http://ann:pw@tv/hlsr/t/ann/pw/1/t/1_7.ts?t=1", "/news/hi/7.ts"} {
		c.fetch(url, 3000-i)
	}
	var names []string
	for _, s := range surveyOf(c.packets).HTTPVideo.Streams {
		names = append(names, s.Name)
	}
	if want := []string{"tv/live/*/*/", "tv/live/*/*/ (2)", "tv/hlsr/*/*/*/1/*/", "tv/news/hi/"}; !slices.Equal(names, want) {
		t.Errorf("got %q, want %q", names, want)
	}
}
