package manifest

import (
	"fmt"
	"math/rand/v2"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

// channel writes the playlists of a live stream.
type channel struct {
	window                int // 0 for an EVENT playlist
	keyEvery, mapEvery    int // segments; 0 for none
	dateEvery, breakEvery int
	gapEvery              int
	ranges, parts, crlf   bool
	token                 string
}

func every(n, i int) bool { return n > 0 && i%n == 0 }

// playlist lists the segments before end. Its head states again all that is in force.
func (c channel) playlist(end int) string {
	var b strings.Builder
	first := 0
	if c.window > 0 {
		first = max(end-c.window, 0)
	}
	fmt.Fprintf(&b, "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:%d\n", first)
	if c.breakEvery > 0 {
		fmt.Fprintf(&b, "#EXT-X-DISCONTINUITY-SEQUENCE:%d\n", first/c.breakEvery)
	}
	for i := first; i < end; i++ {
		due := func(n int) bool { return n > 0 && (i == first || i%n == 0) }
		if i > first && every(c.breakEvery, i) {
			b.WriteString("#EXT-X-DISCONTINUITY\n")
		}
		if due(c.mapEvery) {
			if c.keyEvery > 0 {
				b.WriteString("#EXT-X-KEY:METHOD=NONE\n")
			}
			fmt.Fprintf(&b, "#EXT-X-MAP:URI=\"init%d.mp4\"\n", i/c.mapEvery%3)
		}
		if due(c.keyEvery) || c.keyEvery > 0 && due(c.mapEvery) {
			fmt.Fprintf(&b, "#EXT-X-KEY:METHOD=AES-128,URI=\"/keys/%d\"\n", i/c.keyEvery%5)
		}
		if due(c.dateEvery) || c.dateEvery > 0 && every(c.breakEvery, i) {
			date := time.Unix(1e9, 0).Add(time.Duration(i) * 2002 * time.Millisecond)
			fmt.Fprintf(&b, "#EXT-X-PROGRAM-DATE-TIME:%s\n", date.UTC().Format("2006-01-02T15:04:05.000-0700"))
		}
		c.segment(&b, i, first, end)
	}
	if c.parts {
		fmt.Fprintf(&b, "#EXT-X-PART:DURATION=1,URI=\"%d.0.ts\"\n#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"%[1]d.1.ts\"\n", end)
	}
	if c.crlf {
		return strings.ReplaceAll(b.String(), "\n", "\r\n")
	}
	return b.String()
}

func (c channel) segment(b *strings.Builder, i, first, end int) {
	if c.parts && i >= end-2 {
		fmt.Fprintf(b, "#EXT-X-PART:DURATION=1,URI=\"%d.0.ts\"\n#EXT-X-PART:DURATION=1,URI=\"%[1]d.1.ts\"\n", i)
	}
	if every(c.gapEvery, i) {
		b.WriteString("#EXT-X-GAP\n")
	}
	b.WriteString("#EXTINF:2.002,\n")
	switch {
	case !c.ranges:
		fmt.Fprintf(b, "media/segment-%d.ts%s\n", i, c.token)
	case i == first:
		fmt.Fprintf(b, "#EXT-X-BYTERANGE:100@%d\nall.ts\n", 100*i)
	default:
		b.WriteString("#EXT-X-BYTERANGE:100\nall.ts\n")
	}
}

func randomChannel(r *rand.Rand) channel {
	period := func() int { return r.IntN(2) * (1 + r.IntN(7)) }
	return channel{
		window: r.IntN(2) * (8 + r.IntN(8)), keyEvery: period(), mapEvery: period(), dateEvery: period(), breakEvery: period(),
		gapEvery: period(), ranges: r.IntN(3) == 0, parts: r.IntN(3) == 0, crlf: r.IntN(3) == 0,
	}
}

// checkedReader holds each Read to a full parse of the same text.
type checkedReader struct {
	Reader
	last *Manifest // in full
}

func (c *checkedReader) read(t *testing.T, text string, base *url.URL) Kept {
	t.Helper()
	got, err := c.Read([]byte(text), base)
	full, wantErr := Parse([]byte(text), base)
	if fmt.Sprint(err) != fmt.Sprint(wantErr) {
		t.Fatalf("got %v, want %v, from\n%s", err, wantErr, text)
	}
	if err != nil {
		return Kept{}
	}
	want, kept := *inUTC(full), got.Kept
	if kept.Count > 0 {
		isKept := func(n uint64) bool { return n-kept.First < kept.Count }
		before := slices.DeleteFunc(slices.Clone(c.last.Entries), func(e Entry) bool { return !isKept(e.Sequence) })
		if !reflect.DeepEqual(before, full.Entries[:kept.Count]) {
			t.Fatalf("kept %+v\nfor  %+v\nof\n%s", before, full.Entries[:kept.Count], text)
		}
		listed := func(m *Manifest) []uint64 {
			return slices.DeleteFunc(append([]uint64{}, sequences(m.Tracks[0])...), func(n uint64) bool { return !isKept(n) })
		}
		if !slices.Equal(listed(c.last), listed(full)) {
			t.Fatalf("kept the segments %v for %v of\n%s", listed(c.last), listed(full), text)
		}
		want.Kept, want.Entries, want.Tracks = kept, full.Entries[kept.Count:], slices.Clone(full.Tracks)
		want.Tracks[0].Segments = full.Tracks[0].Segments[len(listed(full)):]
	}
	if !reflect.DeepEqual(inUTC(got), inUTC(&want)) {
		t.Fatalf("got  %+v\nwant %+v\nfrom\n%s", got, want, text)
	}
	if full.Skipped.Count == 0 {
		c.last = full
	}
	return kept
}

// inUTC makes manifests comparable: it also turns empty lists of segments to nil.
func inUTC(m *Manifest) *Manifest {
	m.Entries = each(m.Entries, func(e Entry) Entry { e.Clock = e.Clock.UTC(); return e })
	for i, track := range m.Tracks {
		m.Tracks[i].Segments = each(track.Segments, func(s Segment) Segment { s.Clock = s.Clock.UTC(); return s })
	}
	return m
}

func baseWith(query string) *url.URL {
	base := *testBase
	base.RawQuery = query
	return &base
}

func TestReloadsReadOnlyWhatIsNew(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 100 {
		c, end := randomChannel(r), 10
		var reader checkedReader
		reader.read(t, c.playlist(end), testBase)
		for i := range 10 {
			settled := end
			if c.parts {
				settled -= 2
			}
			end += r.IntN(4)
			kept := reader.read(t, c.playlist(end), baseWith(fmt.Sprint("token=", i)))
			if kept.Count == 0 || kept.First+kept.Count != uint64(settled) {
				t.Fatalf("%+v: kept %+v, want all before %d", c, kept, settled)
			}
		}
	}
}

// strayLines may turn up anywhere in a playlist.
var strayLines = []string{
	"#EXT-X-DISCONTINUITY", "#EXT-X-DISCONTINUITY-SEQUENCE:1", "# #EXT-X-DISCONTINUITY", "#EXT-X-GAP", "#EXT-X-ENDLIST",
	"#EXT-X-TARGETDURATION:0", "#EXT-X-TARGETDURATION:9", "#EXT-X-MEDIA-SEQUENCE:3", "#EXT-X-PLAYLIST-TYPE:VOD",
	"#EXT-X-I-FRAMES-ONLY", "#EXT-X-INDEPENDENT-SEGMENTS", "#EXT-X-PART-INF:PART-TARGET=1", "#EXT-X-SKIP:SKIPPED-SEGMENTS=0",
	"#EXTINF:-1,", "#EXTINF:900,", "#EXT-X-SKIP:SKIPPED-SEGMENTS=2", "#EXT-X-BYTERANGE:0",
	"#EXT-X-BYTERANGE:7", "#EXTINF:1,", "stray.ts", "#EXT-X-PROGRAM-DATE-TIME:2020-01-01T00:00:00+01:00",
	`#EXT-X-KEY:METHOD=AES-128,URI="other"`, `#EXT-X-KEY:METHOD=SAMPLE-AES,KEYFORMAT="f",URI="skd://1"`,
	`#EXT-X-KEY:METHOD=AES-128,URI="#own"`, "#EXT-X-KEY:METHOD=AES-128", `#EXT-X-SESSION-KEY:URI="session"`,
	`#EXT-X-MAP:URI="other.mp4"`, `#EXT-X-MAP:URI="data:"`, `#EXT-X-MAP:URI="//"`, `#EXT-X-PRELOAD-HINT:TYPE=MAP,URI="hint.mp4"`,
	`#EXT-X-PART:URI="p.ts",BYTERANGE="5"`, `#EXT-X-DEFINE:NAME="token",VALUE="1"`, `#EXT-X-DEFINE:IMPORT="token"`,
	"#EXT-X-STREAM-INF:BANDWIDTH=1",
}

// Each edit is tied to the text of a line, so that it lasts while the window slides.
func TestReaderEqualsParse(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	elsewhere, _ := url.Parse("http://origin.test/other/index")
	resumed := 0
	for range 700 {
		c, end, base := randomChannel(r), 10, testBase
		edits := map[string]string{}
		if r.IntN(4) == 0 {
			c.token, edits["#EXTM3U"] = "?t={$token}", "#EXTM3U\n#EXT-X-DEFINE:QUERYPARAM=\"token\""
		}
		var reader checkedReader
		for range 12 {
			end += r.IntN(4) - r.IntN(2)
			lines := strings.Split(c.playlist(max(end, 1)), "\n")
			switch line, stray := lines[r.IntN(len(lines))], strayLines[r.IntN(len(strayLines))]; r.IntN(12) {
			case 0, 1:
				edits[line] = line + "\n" + stray
			case 2:
				edits[line] = ""
			case 3:
				delete(edits, line)
			case 4:
				lines = slices.Insert(lines, r.IntN(6), stray)
			case 5:
				base = []*url.URL{testBase, baseWith("token=other"), baseWith(""), elsewhere}[r.IntN(4)]
			}
			for i, line := range lines {
				if edited, ok := edits[line]; ok {
					lines[i] = edited
				}
			}
			text := strings.Join(lines, "\n")
			if r.IntN(12) == 0 {
				text = text[:len(text)-r.IntN(min(len(text), 8))]
			}
			if reader.read(t, text, base).Count > 0 {
				resumed++
			}
		}
	}
	if resumed < 2000 {
		t.Errorf("only %d reads kept anything", resumed)
	}
}

func TestLimitsCountWhatIsKept(t *testing.T) {
	const head, segment = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n", "#EXTINF:1\na\n"
	body := segment + strings.Repeat("\n", maxLines-6) + segment
	var reader checkedReader
	reader.read(t, head+body, testBase)
	if _, err := reader.Read([]byte(head+"\n"+body), testBase); err == nil {
		t.Error("read more than the most lines")
	}
	equal(t, "after an error", reader.read(t, head+body, testBase), Kept{0, 2})
}

func TestReaderKeepsLittleButTheText(t *testing.T) {
	var r Reader
	body := slices.Clip([]byte(channel{window: 3600, dateEvery: 1, mapEvery: 5000}.playlist(4000)))
	if _, err := r.Read(body, testBase); err != nil || r.Cost() < int64(len(body)) || r.Cost() > int64(len(body))+1024 {
		t.Errorf("%d bytes for a text of %d: %v", r.Cost(), len(body), err)
	}
	if _, err := r.Read([]byte(multivariant), testBase); err != nil || r.Cost() != 0 {
		t.Errorf("%d bytes for a multivariant playlist: %v", r.Cost(), err)
	}
}

// FuzzReader reads two texts that have their middle in common.
func FuzzReader(f *testing.F) {
	const head, a, b = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n", "#EXTINF:2\na\n", "#EXTINF:2\nb\n"
	for _, stray := range strayLines {
		f.Add(head+a, head+"#EXT-X-MEDIA-SEQUENCE:1\n", b+stray+"\n"+a, "", b, "t=1")
	}
	f.Fuzz(func(t *testing.T, head1, head2, middle, tail1, tail2, query string) {
		var reader checkedReader
		reader.read(t, head1+middle+tail1, testBase)
		reader.read(t, head2+middle+tail2, baseWith(query))
		reader.read(t, head2+middle+tail2+tail1, testBase)
	})
}

func FuzzResolver(f *testing.F) {
	for _, uri := range []string{"a.ts?b=%20&c", "../a/b", "//host", "http://h/é/a;b?", "a:b/c", "/a/./..b", "a#b/c", "a%2Fb/c"} {
		f.Add(dir+"index?q", uri)
	}
	f.Fuzz(func(t *testing.T, address, uri string) {
		base, err := url.Parse(address)
		if err != nil {
			return
		}
		u, want, err := new(budget).resolve(base, uri)
		if got, ok := (&resolver{base: base}).quickly(uri); ok && len(got) <= maxURL && (got != want || err != nil) {
			t.Fatalf("%q from %q: got %q, want %q, %v", uri, address, got, want, err)
		}
		base.RawQuery += "x"
		if other, _, otherErr := new(budget).resolve(base, uri); err == nil && otherErr == nil && other.RawQuery != u.RawQuery && !takesQuery(uri) {
			t.Fatalf("%q takes the query of %q", uri, address)
		}
	})
}

// BenchmarkReload reads a playlist of 3,600 entries that has slid by one.
func BenchmarkReload(b *testing.B) {
	for name, c := range map[string]channel{
		"plain": {window: 3600}, "dated": {window: 3600, dateEvery: 1}, "keyed": {window: 3600, keyEvery: 10},
	} {
		before, after := []byte(c.playlist(4000)), []byte(c.playlist(4001))
		var primed Reader
		if _, err := primed.Read(before, testBase); err != nil {
			b.Fatal(err)
		}
		for mode, start := range map[string]Reader{"full": {}, "incremental": primed} {
			b.Run(name+"/"+mode, func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					r := start
					if _, err := r.Read(after, testBase); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
