package manifest

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

const onDemandMPD = `<MPD mediaPresentationDuration="PT5S"><BaseURL>/a/</BaseURL><BaseURL>/fallback/</BaseURL>
<Period><BaseURL> b/ </BaseURL><SegmentTemplate timescale="10" initialization="$RepresentationID$.mp4"/>
<AdaptationSet><BaseURL>../c/</BaseURL><SegmentTemplate duration="20" media="$$$Bandwidth%04d$-$Number%05d$.m4s"/>
<Representation id="t" bandwidth="7"><SegmentTemplate startNumber="9"/></Representation></AdaptationSet>
<AdaptationSet><Representation id="l"><BaseURL>one.mp4</BaseURL><SegmentList duration="3">
<Initialization range="0-9"/><SegmentURL mediaRange="10-29"/><SegmentURL media="two.mp4"/></SegmentList></Representation>
<Representation id="b"><BaseURL>all.mp4?a&amp;b</BaseURL><SegmentBase indexRange="10-19"><Initialization range="0-9"/></SegmentBase></Representation>
</AdaptationSet></Period></MPD>`

func TestOnDemandMPD(t *testing.T) {
	const b, c = "http://origin.test/a/b/", "http://origin.test/a/c/"
	m := mustParse(t, onDemandMPD)
	equal(t, "live", m.Live, false)
	equal(t, "IDs", ids(m), []string{"t", "l", "b"})
	template, list, base := m.Tracks[0], m.Tracks[1], m.Tracks[2]
	equal(t, "template", refs(template), []Ref{{URL: c + "$0007-00009.m4s"}, {URL: c + "$0007-00010.m4s"}, {URL: c + "$0007-00011.m4s"}})
	equal(t, "template's init", template.Inits, []Ref{{URL: c + "t.mp4"}})
	equal(t, "list", refs(list), []Ref{{b + "one.mp4", 10, 20}, {URL: b + "two.mp4"}})
	equal(t, "list's numbers", sequences(list), []uint64{1, 2})
	equal(t, "list's duration", list.Segments[1].Duration, 3*time.Second)
	equal(t, "list's init", list.Inits, []Ref{{b + "one.mp4", 0, 10}})
	equal(t, "single file", refs(base), []Ref{{URL: b + "all.mp4?a&b"}})
	equal(t, "its init and index", base.Inits, []Ref{{b + "all.mp4?a&b", 0, 10}, {b + "all.mp4?a&b", 10, 10}})
}

// liveMPD is published 1000 s after its epoch.
func liveMPD(periods string) string {
	return `<MPD type="dynamic" minimumUpdatePeriod="PT0S" availabilityStartTime="2024-01-01T00:00:00Z"
publishTime="2024-01-01T00:16:40Z">` + periods + "</MPD>"
}

func periodOf(attrs, template, timeline string) string {
	if timeline != "" {
		timeline = "<SegmentTimeline>" + timeline + "</SegmentTimeline>"
	}
	return fmt.Sprintf(`<Period %s><AdaptationSet><SegmentTemplate %s>%s</SegmentTemplate>
<Representation id="v"/></AdaptationSet></Period>`, attrs, template, timeline)
}

func timePeriod(start int) string {
	return periodOf(fmt.Sprintf(`id="p%d" start="PT%[1]dS"`, start),
		fmt.Sprintf(`media="$Time$" presentationTimeOffset="%d"`, start), fmt.Sprintf(`<S t="%d" d="2" r="1"/>`, start))
}

func TestTimelines(t *testing.T) {
	for name, c := range map[string]struct {
		period, template, timeline string
		first, last                uint64
		count                      int
	}{
		"repeats and a jump":     {"", `media="$Time$"`, `<S t="5" d="2" r="1"/><S d="3"/><S t="20" d="1"/>`, 5, 20, 4},
		"numbers":                {"", `media="$Number$" startNumber="7"`, `<S t="5" d="2" r="2"/>`, 7, 9, 3},
		"endNumber":              {"", `media="$Number$" endNumber="2"`, `<S d="2" r="9"/>`, 1, 2, 2},
		"up to the next entry":   {"", `media="$Time$"`, `<S d="2" r="-1"/><S t="6" d="1"/>`, 0, 6, 4},
		"up to the period's end": {`duration="PT7S"`, `media="$Time$"`, `<S d="2" r="-1"/>`, 0, 6, 4},
		"up to publication":      {"", `media="$Time$"`, `<S d="3" r="-1"/>`, 996 - 3*255, 996, maxListedLive},
		"only the newest":        {"", `media="$Number$"`, `<S d="1" r="999999999999"/><S d="2"/>`, 1e12 + 1 - 255, 1e12 + 1, maxListedLive},
	} {
		got := sequences(mustParse(t, liveMPD(periodOf(`start="PT0S" `+c.period, c.template, c.timeline))).Tracks[0])
		equal(t, name, []uint64{got[0], got[len(got)-1], uint64(len(got))}, []uint64{c.first, c.last, uint64(c.count)})
	}
}

func TestPeriodsKeepTheirTracksWhenTheFirstDropsOut(t *testing.T) {
	both := mustParse(t, liveMPD(timePeriod(0)+timePeriod(4)))
	later := mustParse(t, liveMPD(timePeriod(4)))
	equal(t, "joined", sequences(both.Tracks[0]), []uint64{0, 2, 4, 6})
	equal(t, "IDs", ids(later), ids(both))
	equal(t, "segments", later.Tracks[0].Segments, both.Tracks[0].Segments[2:])
	equal(t, "target", both.Target, 2*time.Second)

	show := periodOf(`id="show" start="PT0S"`, `media="show$Number$"`, `<S d="2" r="1"/>`)
	advert := periodOf(`id="ad" start="PT4S"`, `media="ad$Number$"`, `<S d="2" r="1"/>`)
	both = mustParse(t, liveMPD(show+advert))
	equal(t, "numbers start again", ids(both), []string{"v", "v@ad"})
	equal(t, "the later one alone", mustParse(t, liveMPD(advert)).Tracks, both.Tracks[1:])

	counted := periodOf(`start="PT0S"`, `media="$Number$" duration="2"`, "") +
		periodOf(`start="PT60S"`, `media="$Number$" duration="2" startNumber="31"`, "")
	equal(t, "numbers go on", ids(mustParse(t, liveMPD(counted))), []string{"v"})
}

func TestTemplateMatch(t *testing.T) {
	const none = -1
	for pattern, cases := range map[string]map[string]int{
		"s$Number%03d$.m4s":     {"s007.m4s": 7, "s1234.m4s": 1234, "s007.m4s?k=1": 7, "s7.m4s": none, "s0007.m4s": none, "s007.m4sx": none, "s007.m4s&k": none},
		"$Time$.m4s?ch=1":       {"0.m4s?ch=1": 0, "5.m4s": 5, "5.m4s?ch=1&k=2": 5, "5.m4s?ch=2": none, "5.m4s?ch=12": none, "init.m4s": none},
		"s?n=$Number$":          {"s?n=4": 4, "s?n=4&k": 4, "s": none, "s?n=99999999999999999999": none},
		"$Time$-$Number$0.m4s":  {"900-120.m4s": 12, "900-12.m4s": none},
		"$Number$/$Number$.m4s": {"3/3.m4s": 3, "3/4.m4s": none},
	} {
		template := mustParse(t, liveMPD(periodOf("", `media="`+pattern+`"`, ""))).Tracks[0].Templates[0]
		for u, want := range cases {
			if n, ok := template.Match(dir + u); ok != (want != none) || ok && n != uint64(want) {
				t.Errorf("%s: Match(%s) = %d, %v; want %d", pattern, u, n, ok, want)
			}
		}
	}
}

func TestDependenciesSetTheLayers(t *testing.T) {
	m := mustParse(t, `<MPD><Period><AdaptationSet mimeType="video/mp4">
<Representation id="d" bandwidth="1" dependencyId="c"/><Representation id="c" bandwidth="2" dependencyId="a b"/>
<Representation id="b" bandwidth="3" dependencyId="a"/><Representation id="a" bandwidth="4"/>
</AdaptationSet></Period></MPD>`)
	equal(t, "layers", layers(m), []int{2, 2, 1, 0})
}

func TestASmallMPDStaysSmall(t *testing.T) {
	m := mustParse(t, `<MPD mediaPresentationDuration="P100Y"><Period><SegmentTemplate duration="1" media="`+
		strings.Repeat("x", 1000)+`$Number$"/><AdaptationSet>`+strings.Repeat("<Representation/>", 1000)+"</AdaptationSet></Period></MPD>")
	size := 0
	for _, track := range m.Tracks {
		for _, s := range track.Segments {
			size += len(s.URL)
		}
	}
	if size == 0 || size > maxURLBytes {
		t.Errorf("listed %d bytes of URLs", size)
	}
	n, ok := m.Tracks[0].Templates[0].Match(dir + strings.Repeat("x", 1000) + "3000000000")
	equal(t, "the template covers the rest", ok && n == 3e9, true)
}

func TestBadMPDs(t *testing.T) {
	inherited := func(info string, heirs int) string {
		return "<Period>" + info + "<AdaptationSet>" + strings.Repeat("<Representation/>", heirs) + "</AdaptationSet></Period>"
	}
	timeline := `<SegmentTemplate media="$Time$"><SegmentTimeline>` + strings.Repeat(`<S d="1"/>`, 10000) + "</SegmentTimeline></SegmentTemplate>"
	for want, periods := range map[string]string{
		"line 3: bad XML": "\n<Period>",
		`line 2: SegmentTemplate: media: unknown ident`: periodOf("", `media="$Colour$"`, ""),
		`media: bad identifier "$Number%0999999d"`:      periodOf("", `media="$Number%0999999d$"`, ""),
		"line 3: S: d is missing":                       periodOf("", `media="$Time$"`, "\n<S/>"),
		"line 2: S: sequence number exceeds":            periodOf("", `media="$Time$"`, `<S d="99999999999" r="99999999999"/>`),
		"segment 1 follows segment 5":                   periodOf("", `media="$Time$"`, `<S t="5" d="1"/><S t="1" d="1"/>`),
		`mediaRange: "9-1" is not a byte range`:         inherited(`<SegmentList><SegmentURL mediaRange="9-1"/></SegmentList>`, 1),
		"more than 4096 representations":                inherited("", maxTracks+1),
		"more than 100000 segments":                     inherited("<SegmentList>"+strings.Repeat("<SegmentURL/>", 1000)+"</SegmentList>", 101),
		"more than 2000000 timeline entries":            inherited(timeline, 201),
		"more than 200000 elements":                     strings.Repeat("<a/>", maxElements),
		"nested more than":                              strings.Repeat("<a>", maxDepth),
	} {
		wantError(t, liveMPD(periods), want)
	}
	wantError(t, `<?xml version="1.0" encoding="morse"?><MPD/>`, `line 1: unknown encoding "morse"`)
}
