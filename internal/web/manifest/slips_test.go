package manifest

import (
	"strings"
	"testing"
	"time"
)

func TestSlipsThatPlayersForgive(t *testing.T) {
	const tidy = "#EXTM3U\n#EXT-X-TARGETDURATION:6\n#EXT-X-MEDIA-SEQUENCE:7\n#EXTINF:4,\na.ts\n#EXTINF:4.0,\nb.ts\n#EXTINF:4,\nc.ts\n"
	const second, sequence = "#EXTINF:4.0,\n", "#EXT-X-MEDIA-SEQUENCE:7\n"
	texts := []string{strings.ToLower(tidy), byteOrderMark + "\n" + tidy + "\x00\x00", strings.Replace(tidy, sequence, "", 1) + sequence, tidy + sequence}
	for old, slips := range map[string][]string{
		second: {
			"", "#EXTINF:-1.4,\n", "#EXTINF:,\n", "#EXTINF\n", "#EXTINF:0\n", "#EXTINF:nan,\n", "#EXTINF:95443.7,\n", "#EXTINF: 4 tvg-id=\"a,b\",\n", "#EXTINF:4s\n",
			"#EXTINF:4e0,\n", "#EXT-X-PROGRAM-DATE-TIME:today\n" + second, "#EXT-X-KEY:junk,METHOD=NONE,\n" + second, "<br />\n" + second,
			"#EXT-X-DEFINE:\n#EXT-X-PART-INF:PART-TARGET=\n#EXT-X-DISCONTINUITY-SEQUENCE:x\n" + second,
		},
		"\n":                        {"\r", "\r\r\n", " \n\n\t"},
		"#EXT-X-TARGETDURATION:6\n": {"", "#EXT-X-TARGETDURATION:5.5\n", "#EXT-X-TARGETDURATION:\n", "#EXT-X-TARGETDURATION:-1\n", "#EXT-X-TARGETDURATION : 6,\n"},
		sequence:                    {"#EXT-X-MEDIA-SEQUENCE: 7.0\n", "#EXT-X-MEDIA-SEQUENCE:7,\n"},
	} {
		for _, slip := range slips {
			texts = append(texts, strings.ReplaceAll(tidy, old, slip))
		}
	}
	for _, text := range texts {
		m := mustParse(t, text)
		if len(m.Entries) != 3 || m.Target < 4*time.Second || m.Unread != "" {
			t.Fatalf("got %+v from %q", m, text)
		}
		for i, name := range []string{"a.ts", "b.ts", "c.ts"} {
			equal(t, text, m.Entries[i], Entry{Segment: Segment{Ref: Ref{URL: dir + name}, Sequence: uint64(7 + i), Duration: 4 * time.Second}})
		}
	}
}

func TestSlipsInAMultivariantPlaylist(t *testing.T) {
	m := mustParse(t, "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n#EXT-X-STREAM-INF:HD, bandwidth=9.5,NAME=\"a\nhi\n#EXT-X-STREAM-INF:BANDWIDTH=x\nlo\n#EXT-X-STREAM-INF:")
	equal(t, "variants", m.Variants, []Variant{{dir + "hi", 9, 1}, {dir + "lo", 0, 0}})
}

func TestAURLThatCannotBeReadCostsOnlyItself(t *testing.T) {
	for want, lines := range map[string]string{
		`line 4: variable "x" is not defined`:        "{$x}.ts",
		"line 4: bad URL":                            "100%.ts?secret",
		`line 4: byte range "0" is empty or too far`: "#EXT-X-BYTERANGE:0\na.ts",
	} {
		m := mustParse(t, "#EXTM3U\n#EXT-X-VERSION:9\n#EXTINF:1\n"+lines+"\n#EXTINF:1\nb.ts\n")
		equal(t, "unread", m.Unread, want)
		equal(t, want, sequences(m.Tracks[0]), []uint64{1})
	}
}

func TestImports(t *testing.T) {
	values := mustParse(t, "#EXTM3U\n#EXT-X-DEFINE:QUERYPARAM=\"token\"\n#EXT-X-STREAM-INF:BANDWIDTH=1\na\n").Variables
	const text = "#EXTM3U\n#EXT-X-DEFINE:IMPORT=\"token\"\n#EXT-X-KEY:METHOD=AES-128,URI=\"k?{$token}\"\n#EXTINF:1\n{$token}.ts\n"
	for foreign, key := range map[bool]string{false: dir + "k?abc", true: ""} {
		m, err := (&Reader{Imports: Imports{values, foreign}}).Read([]byte(text), testBase)
		if err != nil || m.Entries[0].URL != dir+"abc.ts" || m.Entries[0].Keys[0].URL != key {
			t.Errorf("got %+v, %v", m, err)
		}
	}
}

func TestReaderOutlastsADelta(t *testing.T) {
	var reader checkedReader
	c := channel{window: 10}
	reader.read(t, c.playlist(20), testBase)
	reader.read(t, "#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:11\n#EXT-X-SKIP:SKIPPED-SEGMENTS=9\n#EXTINF:2\nmedia/segment-20.ts\n", testBase)
	equal(t, "kept", reader.read(t, c.playlist(22), testBase), Kept{12, 8})
}

func TestSubNumber(t *testing.T) {
	for pattern, n := range map[string]uint64{"$Number$": 2, "$Time$": 40} {
		track := mustParse(t, liveMPD(periodOf("", `media="s`+pattern+`_$SubNumber$.m4s"`, `<S t="0" d="40" r="1" k="4"/>`))).Tracks[0]
		first := track.Segments[1].URL
		got, ok := track.Templates[0].Match(strings.Replace(first, "_1.m4s", "_3.m4s", 1))
		if !strings.HasSuffix(first, "_1.m4s") || !ok || got != n {
			t.Errorf("%s: a part after %s is of segment %d, %v", pattern, first, got, ok)
		}
	}
}

func TestSlipsInAnMPD(t *testing.T) {
	m := mustParse(t, `<MPD type="Dynamic" publishTime="now" minimumUpdatePeriod="2"><Period start="-PT1S"><AdaptationSet>
<Representation bandwidth="1.5e6"><SegmentTemplate timescale="0" duration="2.0" media="$Number%03u$.m4s"/></Representation></AdaptationSet></Period></MPD>`)
	if n, ok := m.Tracks[0].Templates[0].Match(dir + "007.m4s"); !m.Live || m.Target != 2*time.Second || !ok || n != 7 {
		t.Errorf("got %+v", m)
	}
}

func TestANegativeSequenceNumberRises(t *testing.T) {
	first := func(n string) uint64 {
		return mustParse(t, "#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:"+n+"\n#EXTINF:1\na\n").Entries[0].Sequence
	}
	equal(t, "the next", first("-10"), first("-11")+1)
}
