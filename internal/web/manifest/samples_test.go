package manifest

import (
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"slwcache/internal/testenv"
)

// The URLs in these tests are only text: nothing here opens a connection.
const dir = "http://origin.test/live/"

var testBase, _ = url.Parse(dir + "index?token=abc#top")

func mustParse(t testing.TB, text string) *Manifest {
	t.Helper()
	m, err := Parse([]byte(text), testBase)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func each[T, U any](list []T, f func(T) U) (out []U) {
	for _, v := range list {
		out = append(out, f(v))
	}
	return out
}

func sequences(t Track) []uint64 {
	return each(t.Segments, func(s Segment) uint64 { return s.Sequence })
}

func refs(t Track) []Ref { return each(t.Segments, func(s Segment) Ref { return s.Ref }) }

func ids(m *Manifest) []string { return each(m.Tracks, func(t Track) string { return t.ID }) }

func layers(m *Manifest) []int {
	return append(each(m.Variants, func(v Variant) int { return v.Layer }),
		each(m.Tracks, func(t Track) int { return t.Layer })...)
}

func short(u string) string { return strings.TrimPrefix(u, dir) }

func sample(t testing.TB, name string) string {
	t.Helper()
	body, err := os.ReadFile(testenv.Shared(t, "public/"+name))
	if err != nil {
		t.Fatal(err)
	}
	return string(body)
}

func TestSampleMediaPlaylists(t *testing.T) {
	type facts struct {
		segments           int
		seconds, target    float64
		first              uint64
		live               bool
		keys, inits, parts int
		last               string
	}
	const far = "http://media.example.com/fileSequence"
	for name, want := range map[string]facts{
		"live_sliding":       {15, 30.03, 3, 338559, true, 1, 0, 0, "20140311T113819-01-338573live.ts"},
		"live_keys":          {6, 75.166, 15, 7794, true, 3, 0, 0, far + "53-B.ts"},
		"live_keys_bom_crlf": {6, 75.166, 15, 7794, true, 3, 0, 0, far + "53-B.ts"},
		"byterange":          {3, 30, 10, 0, true, 0, 0, 0, "video.ts"},
		"fmp4_map_byterange": {2, 12.012, 6, 1, false, 0, 1, 0, "main.mp4"},
		"fmp4_maps_keys":     {11, 122.166, 15, 7794, true, 5, 7, 0, far + "54-A.m4s"},
		"discontinuity":      {4, 50, 19, 0, false, 0, 0, 0, "004.ts"},
		"program_date_time":  {4, 56.232, 15, 0, false, 0, 0, 0, "20181231/0555e0c371ea801726b92512c331399d_00000003.ts"},
		// In the next two, one part is a gap; one hint is a part and one a map.
		"llhls":           {7, 28.00056, 4, 266, true, 0, 2, 27, "fileSequence272.mp4"},
		"llhls_delta":     {4, 16.00032, 4, 269, true, 0, 1, 28, "fileSequence272.mp4"},
		"llhls_byterange": {17, 161.4167, 10, 0, false, 0, 1, 8, "hls_450k_video.ts"},
		"absolute_uris":   {4, 40, 10, 0, false, 0, 0, 0, "http://example.com/00004.ts"},
		"wowza_vod":       {522, 6259.2, 12, 1, false, 0, 0, 0, "media-b2000000_522.ts?wowzasessionid=2029972411"},
	} {
		t.Run(name, func(t *testing.T) {
			m := mustParse(t, sample(t, "hls/"+name+".m3u8"))
			track := m.Tracks[0]
			var total time.Duration
			for i, s := range track.Segments {
				total += s.Duration
				equal(t, "sequence", s.Sequence, want.first+uint64(i))
			}
			n := len(track.Segments)
			equal(t, "facts", facts{
				n, float64(total) / 1e9, m.Target.Seconds(), track.Segments[0].Sequence, m.Live,
				len(m.Keys), len(track.Inits), len(track.Parts), short(track.Segments[n-1].URL),
			}, want)
		})
	}
}

func TestSampleDetails(t *testing.T) {
	track := func(name string) Track { return mustParse(t, sample(t, "hls/"+name+".m3u8")).Tracks[0] }
	equal(t, "implicit offset", track("byterange").Segments[2].Ref, Ref{dir + "video.ts", 834433, 69864})
	equal(t, "map", track("fmp4_map_byterange").Inits, []Ref{{dir + "main.mp4", 0, 720}})
	equal(t, "discontinuity", track("discontinuity").Discontinuity, 3)
	equal(t, "no scheme", track("absolute_uris").Segments[2].URL, "http://example.com/00003.ts")
	clocked := track("program_date_time").Segments
	equal(t, "clock", clocked[0].Clock.UTC(), time.Date(2018, 12, 31, 1, 47, 22, 0, time.UTC))
	equal(t, "clock is not carried on", clocked[1].Clock.IsZero(), true)
	ranged := track("llhls_byterange")
	equal(t, "part", ranged.Parts[5], Ref{dir + "hls_450k_video.ts", 8021772 + 45553, 28823})
	equal(t, "hinted map", ranged.Inits, []Ref{{dir + "file-init.mp4", 8355216, 5000}})
	equal(t, "part target", mustParse(t, sample(t, "hls/llhls.m3u8")).PartTarget, 333340*time.Microsecond)
}

func TestSampleMultivariants(t *testing.T) {
	m := mustParse(t, sample(t, "hls/multivariant_query.m3u8"))
	equal(t, "first", m.Variants[0], Variant{dir + "chunklist-b300000.m3u8?wowzasessionid=1359287668", 300000, 0})
	equal(t, "layers", layers(m), []int{0, 1, 1, 1, 2})
	equal(t, "rest", *m, Manifest{Variants: m.Variants, Playables: m.Playables})

	m = mustParse(t, sample(t, "hls/multivariant_no_final_newline.m3u8"))
	equal(t, "URLs", each(m.Variants, func(v Variant) string { return short(v.URL) }), []string{
		"A1.m3u8", "01.m3u8", "01_iframe_index.m3u8", "02.m3u8", "02_iframe_index.m3u8", "03.m3u8", "03_iframe_index.m3u8",
	})
	equal(t, "layers", layers(m), []int{0, 0, 0, 1, 0, 2, 0})

	m = mustParse(t, sample(t, "hls/multivariant_fmp4.m3u8"))
	equal(t, "count", len(m.Variants), 24+4+6) // The fifth rendition has no URI.
	equal(t, "first variant", short(m.Variants[10].URL), "v4/prog_index.m3u8")
	var perLayer [3]int
	for _, v := range m.Variants[10:] {
		perLayer[v.Layer]++
	}
	equal(t, "8 videos with 3 audio groups", perLayer, [3]int{3, 18, 3})
}

func TestSampleMPDs(t *testing.T) {
	type facts struct {
		target           float64
		layers, segments []int
		init             string
	}
	const sim = "https://livesim.dashif.org/livesim/sts_1679588477/sid_9c8db005/ato_inf/testpic_2s/"
	for name, c := range map[string]struct {
		want     facts
		first    string
		sequence uint64
	}{
		"number_width5":           {facts{6.006, []int{2, 1, 1, 1, 1, 1, 0, 0}, make([]int, 8), "init-stream0.m4s"}, dir + "chunk-stream0-00001.m4s", 1},
		"number_width9_inherited": {facts{5, []int{2, 1, 1, 1, 1, 0, 0, 0}, make([]int, 8), "hd-5-init.mp4"}, dir + "hd-5_000000100.mp4", 100},
		"time_query":              {facts{3.2, []int{2, 1, 1, 0, 0, 0}, []int{4, 4, 4, 4, 4, 4}, "video-2800000-0.mp4?z32="}, dir + "video-time=1525450860000-2800000-0.m4s?z32=", 1525450860000},
		"time_refresh_1":          {facts{1, []int{0}, []int{11}, "video/init.mp4"}, dir + "video/1000000.mp4", 1000000},
		"time_refresh_2":          {facts{1, []int{0}, []int{11}, "video/init.mp4"}, dir + "video/1005000.mp4", 1005000},
		"multi_period":            {facts{2, []int{0, 0}, []int{31, 31}, "A48/init.mp4"}, dir + "A48/82256630208512.m4s", 82256630208512},
		"baseurl":                 {facts{2, []int{0, 0}, []int{0, 0}, sim + "A48/init.mp4"}, sim + "A48/0.m4s", 0},
	} {
		t.Run(name, func(t *testing.T) {
			m := mustParse(t, sample(t, "dash/"+name+".mpd"))
			track := m.Tracks[0]
			equal(t, "live DASH with an epoch", m.DASH && m.Live && m.Epoch != "", true)
			counts := each(m.Tracks, func(t Track) int { return len(t.Segments) })
			equal(t, "facts", facts{float64(m.Target) / 1e9, layers(m), counts, short(track.Inits[0].URL)}, c.want)
			if n, ok := track.Templates[0].Match(c.first); !ok || n != c.sequence {
				t.Errorf("Match(%s) = %d, %v", c.first, n, ok)
			}
			if len(track.Segments) > 0 {
				equal(t, "first", track.Segments[0].URL, c.first)
			}
		})
	}
}

func TestSampleRefresh(t *testing.T) {
	before := mustParse(t, sample(t, "dash/time_refresh_1.mpd")).Tracks[0]
	after := mustParse(t, sample(t, "dash/time_refresh_2.mpd")).Tracks[0]
	equal(t, "ID", after.ID, before.ID)
	equal(t, "shared segments", after.Segments[:6], before.Segments[5:])
}

func TestEverySampleHoldsTheInvariants(t *testing.T) {
	for _, folder := range []string{"hls", "dash"} {
		files, err := filepath.Glob(filepath.Join(testenv.Shared(t, "public/"+folder), "*"))
		if err != nil || len(files) == 0 {
			t.Fatalf("no samples in %s: %v", folder, err)
		}
		for _, file := range files {
			text := sample(t, folder+"/"+filepath.Base(file))
			checkManifest(t, mustParse(t, text))
			checkOffers(t, []byte(text))
		}
	}
}
