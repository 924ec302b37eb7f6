package guide

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"slwcache/internal/feed"
	"slwcache/internal/tv"
)

func gzipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text))
	w.Close()
	return b.String()
}

func TestEncodings(t *testing.T) {
	for i, c := range []struct {
		label, id string
		encoding  encoding.Encoding
	}{
		{"UTF-8", "télé", unicode.UTF8BOM},
		{"ISO-8859-1", "télé", unicode.UTF8BOM},
		{"UTF-16", "télé", unicode.UTF8},
		{"UTF-16", "télé", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
		{"UTF-8", "télé", unicode.UTF16(unicode.BigEndian, unicode.UseBOM)},
		{"UTF-16LE", "télé", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
		{"UTF-16BE", "télé", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
		{"UTF-32", "télé", utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)},
		{"ISO-8859-1", "télé", charmap.ISO8859_1},
		{"IBM850", "télé", charmap.CodePage850},
		{"windows-1251", "Первый", charmap.Windows1251},
		{"Shift_JIS", "総合", japanese.ShiftJIS},
	} {
		t.Run(fmt.Sprint(i, c.label), func(t *testing.T) {
			text, err := c.encoding.NewEncoder().String(`<?xml version="1.0" encoding="` + c.label + `"?>` +
				`<!DOCTYPE tv SYSTEM "xmltv.dtd">` + xmltv(show(c.id, "1010", "1120")))
			if err != nil {
				t.Fatal(err)
			}
			for _, content := range []string{text, gzipped(text)} {
				expect(t, open(t, file(t, content), Options{}), c.id, "1015", "1010-1120")
			}
		})
	}
}

func TestTimes(t *testing.T) {
	east := time.FixedZone("AST", 3*3600)
	for _, text := range []string{
		"20150811140000 +0100", "20150811150000 +0200", "201508111400 +0100", "2015081113 Z",
		"20150811183000+05:30", "20150811090000 -04", "20150811140000 bst", "20150811160000",
		"2015-08-11T13:00:00.000Z", "2015-08-11 14:00 +01:00", "20150811140000 GMT+1", "20150811140000 +100", "20150811140000 +0100 CET",
		"20150810240000 -1300", "20150811160000 AST",
	} {
		got, err := parseTime(text, east)
		if err != nil || !got.Equal(time.Date(2015, 8, 11, 13, 0, 0, 0, time.UTC)) {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}

var small = limits{token: 1 << 13, programmes: 5, names: 4, details: 1 << 20}

func read(text string, zone *time.Location, l limits) (*Guide, feed.Flaws, error) {
	f, err := feed.NewFile(strings.NewReader(text), 1<<20)
	if err != nil {
		return nil, feed.Flaws{}, err
	}
	defer f.Close()
	doc, err := parse(f, zone, l)
	if err != nil {
		return nil, f.Flaws, err
	}
	g := &Guide{options: Options{}.withDefaults()}
	g.current.Store(newListing(doc))
	return g, f.Flaws, nil
}

func TestErrorsNameTheLineAndCause(t *testing.T) {
	start := func(s string) string { return xmltv(`<programme channel="a" start="` + s + `"/>`) }
	one := show("a", "1000", "1100")
	for _, c := range [][2]string{
		{"", "no programmes"},
		{"<html>a & b</html>", `not XMLTV: the root element is "html"`},
		{start("20150811140000 IST"), `line 2: start has the zone "IST", which is ambiguous`},
		{start("20150811140000 CST"), "ambiguous"},
		{start("20150811140000 +9900"), "unknown"},
		{start("20150231140000"), "no such date"},
		{start("2015-08-11"), "is no time"},
		{xmltv(show("", "1000", "")), `line 2: a <programme> needs a "channel"`},
		{xmltv(one, one, one, one, one, one), "line 7: more than 5 programmes"},
		{xmltv(one, `<channel id="a">`+strings.Repeat("<display-name>A</display-name>", 4)), "more than 4 channels"},
		{xmltv(one, strings.Repeat("x", 1<<20)), "larger than 1048576 bytes"},
		{gzipped(xmltv(one, strings.Repeat("x", 1<<20))), "larger than 1048576 bytes when unpacked"},
	} {
		if _, _, err := read(c[0], time.UTC, small); err == nil || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%.60q: got %v, want %q", c[0], err, c[1])
		}
	}
}

// checkTiling follows the answers from t on: each must begin where the last ended.
func checkTiling(t *testing.T, s schedule, from time.Time) {
	t.Helper()
	_, edge := s.at(from, DefaultSlot)
	for range 50 {
		start, end := s.at(edge, DefaultSlot)
		lastStart, lastEnd := s.at(end.Add(-1), DefaultSlot)
		if !start.Equal(edge) || !end.After(start) || !lastStart.Equal(start) || !lastEnd.Equal(end) {
			t.Fatalf("%v at %v: %v to %v, then %v to %v", s, edge, start, end, lastStart, lastEnd)
		}
		edge = end
	}
}

func TestAnswersTileTime(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		all := make([]programme, random.IntN(12))
		for i := range all {
			start := 300 * random.Int64N(100)
			all[i] = programme{start: start, end: start + 300*random.Int64N(20)}
			if random.IntN(4) == 0 {
				all[i].end = noStop
			}
		}
		checkTiling(t, newSchedule(all), utc(-4000))
	}
}

func FuzzParse(f *testing.F) {
	text := xmltv(`<channel id="a"><display-name>A</display-name></channel>`, show("a", "1100", ""), show("a", "1000", "1200"))
	f.Add([]byte(text))
	f.Add([]byte(gzipped(text)))
	f.Add([]byte(`<?xml version="1.0" encoding="latin1"?>` + text))
	for _, c := range flawed {
		f.Add([]byte(between(c.entry)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		g, _, err := read(string(data), time.UTC, limits{token: 1 << 10, programmes: 100, names: 100, details: 1 << 20})
		if err != nil {
			return
		}
		var channels []tv.Listing
		count := 0
		for id, s := range g.current.Load().channels {
			channels, count = append(channels, tv.Listing{GuideID: id, Name: id}), count+len(s)
			if len(s) > 0 {
				checkTiling(t, s, utc(s[0].start-1))
			}
		}
		if got := len(written(t, g, channels...).Programmes); got != count {
			t.Errorf("wrote %d programmes of %d", got, count)
		}
	})
}
