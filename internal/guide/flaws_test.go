package guide

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/testenv"
	"slwcache/internal/tv"
)

type writtenGuide struct {
	Programmes []struct {
		Title string `xml:"title"`
		Desc  string `xml:"desc"`
	} `xml:"programme"`
}

// written reads our guide back with a strict parser.
func written(t *testing.T, g *Guide, channels ...tv.Listing) (w writtenGuide) {
	t.Helper()
	var out bytes.Buffer
	if err := g.Write(&out, channels); err != nil {
		t.Fatal(err)
	}
	if err := xml.Unmarshal(out.Bytes(), &w); err != nil {
		t.Fatalf("%v in %s", err, &out)
	}
	return w
}

func (w writtenGuide) String() (texts string) {
	for _, p := range w.Programmes {
		texts += strings.TrimSuffix(p.Title+"/"+p.Desc, "/") + "|"
	}
	return texts
}

func at(clock, inside string) string {
	return `<programme channel="a" start="` + day + clock + `">` + inside + "</programme>"
}

func between(entry string) string {
	return xmltv(at("0900", "<title>A</title>"), entry, at("1100", "<title><![CDATA[Z]]></title>"))
}

var flawed = []struct{ entry, want, flaw string }{
	{at("1000", "<title>Salt & pepper, R&B</title>"), "Salt & pepper, R&B|", "bare &"},
	{at("1000", "<title>&own; &eacute;&#233;&amp;</title>"), "&own; éé&|", "unknown entity"},
	{at("1000", "<title>1 < 2 <3</title>"), "1 < 2 <3|", "bare <"},
	{at("1000", "<title>Caf\xe9 \x93é\x94</title>"), "Café “é”|", "not UTF-8"},
	{at("1000", "<title>a\x00\x1b\x0bb</title>"), "ab|", "control"},
	{at("1000", "<title>a&#x1b;&#xffff;b</title>"), "ab|", ""},
	{at("1000", "<title><![CDATA[<b> &amp; c]]></title>"), "<b> &amp; c|", ""},
	{at("1000", "<desc>one<br>two <i>three</desc><title>T<date>1999</date>"), "T/one two  three|", ""},
	{at("1000", "<title/><desc>D</desc>"), "Untitled/D|", ""},
	{at("1000", `<title>T</title><icon src="data:`+strings.Repeat("x", 1<<14)+`"/>`), "T|", "longer than 8192"},
	{at("1000", "<title>T</title><desc><![CDATA[open</desc>"), "T|", "not closed"},
	{at("1000", `<title lang="en>T</title>`), "Untitled|", "not closed"},
	{`<programme channel=a start=20240301100000><title>T</title>`, "T|", ""},
	{`<programme channel="a" start="20240301100000" stop="None"><title>T</title></programme>`, "T|", "stop is no time"},
	{`<programme channel="a" start="20240301`, "", "not closed"},
	{at("2500", "<title>T</title>"), "", "no such date"},
	{`<programme start="20240301100000"><title>T</title></programme>`, "", "needs a"},
	{show(strings.Repeat("x", 513), "1000", ""), "", "1 to 512 bytes"},
	{`<channel id="a"><display-name>` + strings.Repeat("x", 513) + "</display-name></channel>", "", "longer than 512"},
	{"<!-- " + at("1000", "<title>T</title>") + " -->", "", ""},
	{"<!-- open", "", "not closed"},
	{`</tv><?xml version="1.0"?><!DOCTYPE tv [<!ENTITY a "b">]><tv>`, "", ""},
	{strings.Repeat("<a>", 100), "", ""},
}

func TestAFlawCostsOnlyItsEntry(t *testing.T) {
	for _, c := range flawed {
		g, flaws, err := read(between(c.entry), time.UTC, small)
		if err != nil {
			t.Errorf("%.80q: %v", c.entry, err)
			continue
		}
		if got := written(t, g, tv.Listing{ID: "x", GuideID: "a"}).String(); got != "A|"+c.want+"Z|" {
			t.Errorf("%.80q: got %.80q", c.entry, got)
		}
		if (flaws.Count > 0) != (c.flaw != "") || c.flaw != "" && (flaws.Line != 3 || !strings.Contains(flaws.Cause, c.flaw)) {
			t.Errorf("%.80q: got %+v, want %q", c.entry, flaws, c.flaw)
		}
	}
}

func TestCutAnywhere(t *testing.T) {
	whole := between(at("1000", "<title>T</title>"))
	for end := strings.Index(whole, "</programme>"); end < len(whole); end++ {
		g, flaws, err := read(whole[:end], time.UTC, small)
		if err != nil || flaws.Count == 0 || !strings.HasPrefix(written(t, g, tv.Listing{GuideID: "a"}).String(), "A|") {
			t.Errorf("%q: %v, %+v", whole[:end], err, flaws)
		}
	}
}

func TestProvidersSample(t *testing.T) {
	var log bytes.Buffer
	g := open(t, testenv.Shared(t, "inputs/guide-with-flaws.xml"), Options{Log: zerolog.New(&log)})
	got := written(t, g, tv.Listing{GuideID: "news"}, tv.Listing{GuideID: "films"}, tv.Listing{GuideID: "music"}, tv.Listing{GuideID: "food"})
	if got.String() != "Evening news|Salt & pepper|Requests|Cafe/Café culture|Weather|" {
		t.Error(got)
	}
	if strings.Count(log.String(), `"warn"`) != 1 || !strings.Contains(log.String(), `"flaws":3,"first_line":4,`) {
		t.Error(&log)
	}
}

func TestWrittenGuide(t *testing.T) {
	g := open(t, file(t, xmltv(
		`<channel id="b"><display-name>Télé "B"</display-name></channel>`,
		at("1000", "<title>Shorter</title>"),
		`<programme channel="a" start="20240301110000 +0100" stop="20240301130000 +0100"><episode-num system="onscreen">1</episode-num>`,
		`<desc lang="fr">D</desc><icon src="http://tv.example/user/secret.png"/><title lang="en">T</title></programme>`,
		show("a", "1100", "1130"), show("b", "1005", "1010"), show("unlisted", "1000", ""),
	)), Options{})
	byName := tv.Listing{ID: "tele-b", Name: `télé "b"`, Logo: "http://tv.example/b?w=1&h=1"}
	var out strings.Builder
	if err := g.Write(&out, []tv.Listing{{ID: "A", GuideID: "A", Name: "<A>"}, {ID: "a-hd", GuideID: "A"}, byName}); err != nil {
		t.Fatal(err)
	}
	const want = `<channel id="A"><display-name>&lt;A&gt;</display-name></channel>
<channel id="tele-b"><display-name>télé &quot;b&quot;</display-name><icon src="http://tv.example/b?w=1&amp;h=1"/></channel>
<programme start="20240301100000 +0000" stop="20240301110000 +0000" channel="A"><title lang="en">T</title><desc lang="fr">D</desc><episode-num system="onscreen">1</episode-num></programme>
<programme start="20240301110000 +0000" stop="20240301113000 +0000" channel="A"><title>Untitled</title></programme>
<programme start="20240301100500 +0000" stop="20240301101000 +0000" channel="tele-b"><title>Untitled</title></programme>
</tv>
`
	if !strings.HasSuffix(out.String(), "\"slwcache\">\n"+want) {
		t.Error(out.String())
	}
	if start, _ := g.AtListed(byName, time.Date(2024, 3, 1, 10, 7, 0, 0, time.UTC)); start.Minute() != 5 {
		t.Errorf("the programme starts at %v", start)
	}
	if got := written(t, open(t, "", Options{}), byName); len(got.Programmes) > 0 {
		t.Errorf("with no guide: %v", got)
	}
}

func TestDescriptionsGoBeforeTitles(t *testing.T) {
	random, noise := rand.NewChaCha8([32]byte{}), make([]byte, 2000)
	var entries []string
	for minute := range 240 {
		_, _ = random.Read(noise)
		entries = append(entries, at(fmt.Sprintf("%02d%02d", minute/60, minute%60), fmt.Sprintf("<title>T</title><desc>%x</desc>", noise)))
	}
	l := defaultLimits
	l.details = 300 << 10
	g, flaws, err := read(xmltv(entries...), time.UTC, l)
	if err != nil {
		t.Fatal(err)
	}
	got := written(t, g, tv.Listing{GuideID: "a"}).Programmes
	if len(got) != len(entries) || got[0].Desc == "" || got[len(got)-1].Desc != "" || !strings.Contains(flaws.Cause, "when packed") {
		t.Errorf("%d programmes, and %+v", len(got), flaws)
	}
}
