package manifest

import (
	"bytes"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"slwcache/internal/testenv"
)

var rewriteBase = &url.URL{Scheme: "http", Host: "o", Path: "/live/a.m3u8", RawQuery: "token=secret"}

func identity(_ *url.URL, ref string, _ bool) string { return ref }

// toProxy maps the server o's folder /live.
func toProxy(base *url.URL, ref string, _ bool) string {
	if rest, ok := strings.CutPrefix(strings.TrimPrefix(ref, "http://o"), "/live/"); ok && base.Host == "o" {
		return "/p/" + rest
	}
	return ref
}

// In these, « and » enclose what the origin writes and what the player gets.
var rewrites = []string{
	"\ufeff#EXTM3U\r\n#EXT-X-MAP:BYTERANGE=\"1@0\", URI=\"«/live|/p»/i.mp4\"\r\n#EXTINF:2,URI=/live/x\r\n#EXT-X-PROGRAM-DATE-TIME:x\r\n «http://o/live|/p»/0.ts?a=/live/ \r\n# /live/note\r\n«/live|/p»/1",
	`#EXTM3U
#EXT-X-KEY:METHOD=AES-128,URI="«/live|/p»/k?a,b",IV=0x1
#EXT-X-SESSION-KEY:URI="skd://o/live/k"
#EXT-X-SESSION-DATA:DATA-ID="URI=/live/",URI=«/live|/p»/d.json
#EXT-X-CONTENT-STEERING:SERVER-URI="«/live|/p»/steer"
#EXT-X-PART:DURATION=1,URI="«/live|/p»/0.1.m4s",slip
#EXT-X-PRELOAD-HINT:TYPE=PART,URI="«/live|/p»/0.2.m4s"
#EXT-X-RENDITION-REPORT:URI="«/live|/p»/b.m3u8"
#EXT-X-DATERANGE:ID="a",X-ASSET-URI="«http://o/live|/p»/ad.m3u8",X-ASSET-LIST="«/live|/p»/ads.json"
`,
	`#EXTM3U
#EXT-X-DEFINE:NAME="root",VALUE="http://o/live"
#EXT-X-DEFINE:QUERYPARAM="token"
#EXT-X-DEFINE:NAME="cdn",VALUE="o"
#EXT-X-DEFINE:IMPORT="unknown"
«{$root}|/p»/{$token}/0.ts?r={$root}
«http://{$cdn}/live|/p»/1.ts
«/live|/p»/{$unknown}/2.ts
{$unknown}/live/3.ts
http://o{$unknown}/live/4.ts
`,
	`#EXTM3U
#EXT-X-DEFINE:NAME="root",VALUE="«http://o/live|/p»/hd"
#EXT-X-DEFINE:NAME="from",VALUE="http://o/live/"
#EXT-X-STREAM-INF:BANDWIDTH=1
{$root}/a.m3u8?from={$from}
`,
	"#EXTM3U\r#ext-x-map:uri=«/live|/p»/i\r«/live|/p»/0.ts\r",
	`<?xml version="1.0"?><MPD xmlns:xlink="http://o/live/ns"><!-- /live/ --><Location> «http://o/live|/p»/a.mpd?a=1&#38;b </Location>
<PatchLocation ttl="6>"><![CDATA[«/live|/p»/a&b.mpp]]></PatchLocation><BaseURL>«http:&#x2F;/o/live|/p»/a&amp;b/</BaseURL><BaseURL/>
<Period xlink:href = '«/live|/p»/ad.xml'/><Period><AdaptationSet><SegmentTemplate media="«/live|/p»/$Number%05d$.m4s" initialization="i/$RepresentationID$"/>
<Representation id="/live/1"><SegmentList><Initialization sourceURL="«/live|/p»/i"/><SegmentURL media="«/live|/p»/0" index="«/live|/p»/x"/></SegmentList></Representation></AdaptationSet>
<AdaptationSet><SegmentTemplate media="/live/$Time$"/><Representation><BaseURL>http://other/</BaseURL></Representation></AdaptationSet>
<AdaptationSet><BaseURL>a/</BaseURL><BaseURL>http://other/</BaseURL><SegmentTemplate media="«|http://o»/live/$Time$"/></AdaptationSet></Period>
<UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-iso:2014" value="http://clock/ «/live|/p»/time"/></MPD>`,
	"<?xml version='1.0' encoding='ISO-8859-1'?><MPD id='\xe9'><BaseURL>«/live|/p»/\xe9/</BaseURL></MPD>",
	`{"ASSETS": [{"URI": "«http://o/live|/p»/ad.m3u8", "DURATION": 5}]}`,
	`{"URI": "/live/page"}`,
}

func sides(text string) (source, want string) {
	for {
		before, rest, ok := strings.Cut(text, "«")
		source, want = source+before, want+before
		if !ok {
			return source, want
		}
		pair, after, _ := strings.Cut(rest, "»")
		from, to, _ := strings.Cut(pair, "|")
		source, want, text = source+from, want+to, after
	}
}

func TestRewriteChangesOnlyURLs(t *testing.T) {
	for _, c := range rewrites {
		source, want := sides(c)
		if got := (Rewriter{Base: rewriteBase, Map: toProxy}).Rewrite([]byte(source)).Text; string(got) != want {
			t.Errorf("got\n%s\nwant\n%s", got, want)
		}
	}
}

// Whatever the parser finds in a public sample must move with the mapping, and nothing without one.
func TestRewriteOfPublicSamples(t *testing.T) {
	for _, kind := range []string{"hls", "dash"} {
		files, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "public/"+kind), "*"))
		if len(files) == 0 {
			t.Fatal("no samples of", kind)
		}
		for _, file := range files {
			body, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			if (Rewriter{Base: rewriteBase, Map: identity}).Rewrite(body).Changed() {
				t.Errorf("%s has changed", file)
			}
			moved := Rewriter{Base: rewriteBase, Map: func(_ *url.URL, ref string, _ bool) string { return strings.Replace(ref, "//", "//moved.", 1) }}.Rewrite(body).Text
			m, err := Parse(moved, &url.URL{Scheme: "http", Host: "moved.o", Path: "/a"})
			if err != nil {
				t.Fatal(file, err)
			}
			if all := strings.ReplaceAll(fmt.Sprint(m.Variants, m.Tracks), "://moved.", ""); strings.Contains(all, "://") || !bytes.Equal(bytes.ReplaceAll(moved, []byte("//moved."), []byte("//")), body) {
				t.Errorf("%s became\n%s", file, moved)
			}
		}
	}
}

func TestRewriteOfALongPlaylistReadsItsNewLines(t *testing.T) {
	list := func(first int) []byte {
		text := fmt.Appendf(nil, "#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:%d\n", first)
		for i := range 1000 {
			text = fmt.Appendf(text, "#EXTINF:2,\n/live/%d/s.ts\n", first+i)
		}
		return text
	}
	var asked int
	r := Rewriter{Base: rewriteBase, Map: func(base *url.URL, ref string, video bool) string {
		asked++
		return toProxy(base, ref, video)
	}}
	r.Last = r.Rewrite(list(0))
	asked = 0
	if got := r.Rewrite(list(2)).Text; asked != 2 || !bytes.Equal(got, bytes.ReplaceAll(list(2), []byte("/live"), []byte("/p"))) {
		t.Errorf("%d URLs were mapped, to %.200s", asked, got)
	}
}

func FuzzRewrite(f *testing.F) {
	for _, c := range rewrites {
		source, _ := sides(c)
		f.Add([]byte(source), []byte(source+"\n/live/9.ts\n"))
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		if (Rewriter{Base: rewriteBase, Map: identity}).Rewrite(first).Changed() {
			t.Error("it has changed with no mapping")
		}
		r := Rewriter{Base: rewriteBase, Map: toProxy}
		want := r.Rewrite(second).Text
		r.Last = r.Rewrite(first)
		if got := r.Rewrite(second).Text; !bytes.Equal(got, want) {
			t.Errorf("after another it is %q, and alone %q", got, want)
		}
	})
}
