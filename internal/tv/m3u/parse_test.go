package m3u

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"slwcache/internal/feed"
)

func read(list, location string) (*lineup, error) {
	f, err := feed.NewFile(strings.NewReader(list), maxBytes)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return parse(f, location)
}

const stream = "\nhttp://tv.example/1.ts"

var spellings = [][2]string{
	{`#EXTINF:-1 tvg-id="A, B" group-title="x,y",The Good, the Bad` + stream, "A, B|The Good, the Bad|x,y|map[]"},
	{`#EXTINF:-1 tvg-id='7' group-title='It's on',That's "it"` + stream, `7|That's "it"|It's on|map[]`},
	{`#EXTINF:-1, tvg-id=a/b group-title=Local news,A` + stream, "a-b|A|Local news|map[]"},
	{`# extinf:0 TVG-ID="null" tvg-name="Canal+ 1"` + stream, "canal-plus-1|Canal+ 1||map[]"},
	{`#EXTINF:-1 tvg-id="a group-title="G",A` + stream, "a|A|G|map[]"},
	{`#EXTINF:-1 tvg-logo="data:image/png;base64,` + strings.Repeat("A", 20<<10) + `",A` + stream, "a|A||map[]"},
	{"#EXTINF:-1,T\xe9l\xe9\rigmp://239.1.1.1:5000\r", "tele|Télé||map[]"},
	{"#EXTENC:windows-1251\n#EXTGRP:G\n#EXTINF:-1,\xcc\xe8\xf0" + stream, "мир|Мир|G|map[]"},
	{"#EXTINF:-1 tvg-id=\"campus.be\",A\nhttp://tv.example/be/campus/1.ts", "campus.be|A||map[]"},
	{"rtp://[2001:db8::1]@[ff3e::1]:5000", "ff3e-1-5000|[ff3e::1]:5000||map[]"},
	{"http://ann:100%#@tv.example/news/index.m3u8", "news|news||map[]"},
	{stream + "|User-Agent=A%20B&referrer=r&seekable=0", "1|1||map[Referer:[r] User-Agent:[A B]]"},
	{"#KODIPROP:inputstream.adaptive.stream_headers=a=b\n#EXTHTTP:{\"cookie\":\"c=d\"}" + stream, "1|1||map[A:[b] Cookie:[c=d]]"},
	{"#EXTM3U user-agent=\"U\"\n#EXTINF:-1,Lost\n#EXTINF:-1,A\n#EXTVLCOPT:http-referrer=r" + stream + "|a=b%0Ac", "a|A||map[Referer:[r] User-Agent:[U]]"},
}

func TestSpellings(t *testing.T) {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("#EXTINF:-1,Télé" + stream)
	for _, c := range append(spellings, [2]string{wide, "tele|Télé||map[]"}) {
		all, err := read(c[0], "")
		if err != nil {
			t.Errorf("%.80q: %v", c[0], err)
			continue
		}
		l := all.listings[0]
		if got := fmt.Sprintf("%s|%s|%s|%v", l.ID, l.Name, l.Group, l.Header); got != c[1] || len(all.listings) != 1 {
			t.Errorf("%.80q: got %s, want %s", c[0], got, c[1])
		}
	}
}

func TestNothingUsable(t *testing.T) {
	for list, want := range map[string]string{
		"": "no channels", "<!DOCTYPE html>" + stream: "web page", `{"password":"secret"}`: "line 1: a line is neither",
		"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2.0," + stream: "HLS playlist",
		"#EXTINF:-1,A\nhttp://ann:secret/x@tv.example/":           "line 2: a URL has no valid host",
	} {
		if _, err := read(list, ""); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %v, want %q", list, err, want)
		}
	}
}

func TestIDsOutliveOrderAndLogin(t *testing.T) {
	infos := []string{`tvg-id="a",A HD`, `tvg-id="a",A`, `,A`, `,A`, `group-title="US",A`, `,★`, `,★`}
	ids := func(order func([]string), login string) map[string]string {
		var entries []string
		for i, info := range infos {
			entries = append(entries, fmt.Sprintf("#EXTINF:-1 %s\nhttp://tv.example/live/%s/%d.ts\n", info, login, i))
		}
		order(entries)
		all, err := read(strings.Join(entries, ""), "")
		if err != nil {
			t.Fatal(err)
		}
		files := map[string]string{}
		for _, l := range all.listings {
			files[l.ID] = strings.Replace(l.URL.Path, login, "", 1)
		}
		return files
	}
	if a, b := ids(func([]string) {}, "ann/secret1"), ids(slices.Reverse, "bob/secret2"); len(a) != len(infos) || !maps.Equal(a, b) {
		t.Errorf("%v, then %v", a, b)
	}
}

func TestNoLoginIsWritten(t *testing.T) {
	for logo, kept := range map[string]bool{
		"http://tv.example/a.png?w=9": true, "http://ann:x@tv.example/a.png": false, "http://tv.example/logo/ann/1.png": false,
		"http://tv.example/a.php?token=x": false, "http://cdn.example/?src=x%2Fsesame1": false, "http://tv.example/opensesame.png": false, "javascript:a": false,
	} {
		all, err := read(`#EXTINF:-1 tvg-logo="`+logo+"\",Yours: sesame1\nhttp://tv.example/live/ann/sesame1/1.ts\nhttp://tv.example/live/ann/sesame1/2.ts", "http://tv.example/get.php?password=opensesame")
		var out bytes.Buffer
		if err != nil || Write(&out, all.listings, Links{}) != nil || strings.Contains(out.String(), "tvg-logo") != kept || strings.Contains(out.String(), "sesame") {
			t.Errorf("%s: %v, %s", logo, err, &out)
		}
	}
}

func BenchmarkLargeList(b *testing.B) {
	var list strings.Builder
	for i := range 200_000 {
		fmt.Fprintf(&list, "#EXTINF:-1 tvg-id=\"c%d\" tvg-logo=\"http://tv.example/%d.png\" group-title=\"G\",Channel %d\nhttp://tv.example/live/ann/secret1/%d.ts\n", i/4, i, i/2, i)
	}
	for b.Loop() {
		if all, err := read(list.String(), ""); err != nil || len(all.byID) != 200_000 {
			b.Fatal(err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range spellings {
		f.Add(c[0][:min(len(c[0]), 200)])
	}
	f.Fuzz(func(t *testing.T, list string) {
		all, err := read(list, "")
		if err != nil {
			return
		}
		var out bytes.Buffer
		if err := Write(&out, all.listings, Links{Base: "http://gateway/tv/", Suffix: "/mpegts"}); err != nil {
			t.Fatal(err)
		}
		again, err := read(out.String(), "")
		if err != nil || len(all.byID) != len(all.listings) || len(again.listings) != len(all.listings) {
			t.Fatalf("%v: %s", err, &out)
		}
		for i, l := range again.listings {
			if l.URL.Path != "/tv/"+all.listings[i].ID+"/mpegts" {
				t.Errorf("%q is at %s", all.listings[i].ID, l.URL)
			}
		}
	})
}
