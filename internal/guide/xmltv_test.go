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
				`<!DOCTYPE tv SYSTEM "xmltv.dtd">` + tv(show(c.id, "1010", "1120")))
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
	east := time.FixedZone("", 3*3600)
	for _, text := range []string{
		"20150811140000 +0100", "20150811150000 +0200", "201508111400 +0100", "2015081113 Z",
		"20150811183000+05:30", "20150811090000 -04", "20150811140000 bst", "20150811160000",
	} {
		got, err := parseTime(text, east)
		if err != nil || !got.Equal(time.Date(2015, 8, 11, 13, 0, 0, 0, time.UTC)) {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}

func TestErrorsNameTheLineAndCause(t *testing.T) {
	small := limits{bytes: 1 << 16, token: 1 << 13, programmes: 3, names: 2}
	start := func(s string) string { return tv(`<programme channel="a" start="` + s + `"/>`) }
	one := show("a", "1000", "1100")
	packed := gzipped(tv(one))
	for _, c := range [][2]string{
		{"", "no programmes"},
		{"<html></html>", `line 1: not XMLTV: the root element is "html"`},
		{start("20150811140000 IST"), `line 2: start "20150811140000 IST": the zone "IST" is ambiguous`},
		{start("20150811140000 CST"), "ambiguous"},
		{start("20150811140000 +9900"), "unknown"},
		{start("20150231140000"), "no such date"},
		{start("2015-08-11"), "want a time"},
		{tv(one, show("a", "1100", "2500")), "line 3: stop"},
		{tv(show("", "1000", "")), `line 2: <programme> needs the attribute "channel"`},
		{"<tv>\n" + one, `line 2: bad XML: "unexpected EOF"`},
		{tv(show("\xe9", "1000", "")), "line 2: invalid UTF-8; declare"},
		{`<?xml version="1.0" encoding="none"?><tv/>`, "unknown encoding"},
		{packed[:len(packed)-4], "unexpected EOF"},
		{packed[:len(packed)-8] + "12345678", "checksum"},
		{tv(one, one, one, one), "line 5: more than 3 programmes"},
		{tv(one, show("b", "1000", ""), show("c", "1000", "")), "more than 2 channels"},
		{tv(strings.Repeat("<a>", 40)), "nest deeper"},
		{tv(strings.Repeat("x", 1<<15)), "longer than 8192 bytes"},
		{tv(strings.Repeat("<a/>", 1<<15)), "larger than 65536 bytes"},
		{gzipped(tv(strings.Repeat("<a/>", 1<<15))), "larger than 65536 bytes when unpacked"},
	} {
		if _, err := parse(strings.NewReader(c[0]), time.UTC, small); err == nil || !strings.Contains(err.Error(), c[1]) {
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
			all[i] = programme{start, start + 300*random.Int64N(20)}
			if random.IntN(4) == 0 {
				all[i].end = noStop
			}
		}
		checkTiling(t, newSchedule(all), utc(-4000))
	}
}

func FuzzParse(f *testing.F) {
	text := tv(`<channel id="a"><display-name>A</display-name></channel>`, show("a", "1100", ""), show("a", "1000", "1200"))
	f.Add([]byte(text))
	f.Add([]byte(gzipped(text)))
	f.Add([]byte(`<?xml version="1.0" encoding="latin1"?>` + text))
	f.Fuzz(func(t *testing.T, data []byte) {
		doc, err := parse(bytes.NewReader(data), time.UTC, limits{bytes: 1 << 20, token: 1 << 16, programmes: 100, names: 100})
		if err != nil {
			return
		}
		for _, s := range newListing(doc).channels {
			if len(s) > 0 {
				checkTiling(t, s, utc(s[0].start-1))
			}
		}
	})
}
