package routes

import (
	"testing"

	"slwcache/internal/tv/catchup"
)

var flussonicNames = map[string]string{
	"index-1790000000-3600.m3u8":    "index.m3u8?utc=1790000000&utcend=1790003600",
	"index-1790000000-now.m3u8":     "index.m3u8?utc=1790000000",
	"archive-1790000000-60.ts":      "mpegts?utc=1790000000&utcend=1790000060",
	"timeshift_abs-1790000000.ts":   "mpegts?utc=1790000000",
	"timeshift_abs-1790000000.m3u8": "index.m3u8?utc=1790000000",
	"timeshift_rel-90.m3u8":         "index.m3u8?shift=90",
	"index.m3u8":                    "?",
	"index-1790000000--5.m3u8":      "?",
	"timeshift_abs-1&shift=2.ts":    "?",
}

func TestFlussonicsNames(t *testing.T) {
	for name, want := range flussonicNames {
		plain, query := flussonic(name)
		if _, _, err := catchup.Parse(query, nil); plain+"?"+query != want || err != nil {
			t.Errorf("%s: got %s?%s and %v, want %s", name, plain, query, err, want)
		}
	}
}

func FuzzFlussonic(f *testing.F) {
	for name := range flussonicNames {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		plain, query := flussonic(name)
		if _, rest := catchup.Split(query); rest != "" || (plain == "") != (query == "") {
			t.Errorf("%q became %s?%s", name, plain, query)
		}
	})
}
