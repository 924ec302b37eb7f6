package guide

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/testenv"
)

const day = "20240301"

func xmltv(lines ...string) string { return "<tv>\n" + strings.Join(lines, "\n") + "\n</tv>" }

func show(id, start, stop string) string {
	if stop != "" {
		stop = ` stop="` + day + stop + `"`
	}
	return fmt.Sprintf(`<programme channel="%s" start="%s"%s/>`, id, day+start, stop)
}

func file(t *testing.T, content string) string {
	name := filepath.Join(t.TempDir(), "guide.xml")
	if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

func open(t *testing.T, location string, o Options) *Guide {
	t.Helper()
	g, err := Open(t.Context(), location, o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(g.Close)
	return g
}

func span(g *Guide, path, clock string) string {
	at, _ := time.Parse("200601021504", day+clock)
	start, end := g.At(path, at)
	return start.Format("1504-") + end.Format("1504")
}

func expect(t *testing.T, g *Guide, path, clock, want string) {
	t.Helper()
	if got := span(g, path, clock); got != want {
		t.Errorf("%s at %s: got %s, want %s", path, clock, got, want)
	}
}

type logged struct{ lines sync.Map }

func (l *logged) Write(p []byte) (int, error) {
	l.lines.Store(string(p), true)
	return len(p), nil
}

func (l *logged) has(text string) bool {
	for line := range l.lines.Range {
		if strings.Contains(line.(string), text) {
			return true
		}
	}
	return false
}

func TestPublicGuides(t *testing.T) {
	for _, c := range []struct {
		file, path, start string
		length            time.Duration
		count             int
	}{
		{"offsets.xml", "/live/itv1.sdp", "2016-06-30 20:00:00", time.Hour, 27},
		{"missing_stop.xml", "/2", "2003-05-13 03:35:00", 31 * time.Minute, 4},
		{"missing_stop.xml", "/channel5.co.uk", "2001-12-18 04:05:00", 25 * time.Minute, 4},
		{"latin1.xml", "/south-east.bbc1.bbc.co.uk", "2001-12-11 18:00:00", maxOpen, 1},
		{"named_zone.xml", "/bbc2.bbc.co.uk/index.m3u8", "2001-08-28 23:05:00", maxOpen, 2},
	} {
		var log logged
		g := open(t, testenv.Shared(t, "public/xmltv/"+c.file), Options{Log: zerolog.New(&log)})
		want, _ := time.Parse(time.DateTime, c.start)
		if start, end := g.At(c.path, want.Add(time.Minute)); !start.Equal(want) || end.Sub(start) != c.length {
			t.Errorf("%s %s: %v to %v", c.file, c.path, start, end)
		}
		if !log.has(fmt.Sprintf(`"programmes":%d,`, c.count)) {
			t.Errorf("%s: want %d programmes", c.file, c.count)
		}
	}
}

func TestUntidySchedule(t *testing.T) {
	var log logged
	g := open(t, file(t, xmltv(
		show("a", "1410", "1420"), show("a", "1100", ""), show("a", "1010", "1130"),
		show("a", "1200", ""), show("a", "1200", "1240"), show("a", "1030", "1030"), show("a", "1340", "1300"),
	)), Options{Log: zerolog.New(&log)})
	for clock, want := range map[string]string{
		"1005": "1000-1010", "1045": "1010-1100", "1100": "1100-1200", "1200": "1200-1240",
		"1240": "1240-1300", "1315": "1300-1330", "1345": "1340-1410", "1425": "1420-1430",
	} {
		expect(t, g, "/a", clock, want)
	}
	if !log.has(`"first_line":8`) {
		t.Error("no warning of the stop before its start")
	}
}

func TestSlotsAndZone(t *testing.T) {
	expect(t, open(t, "", Options{}), "/a", "1045", "1030-1100")
	expect(t, open(t, "", Options{Slot: time.Hour}), "/a", "1045", "1000-1100")
	name := file(t, xmltv(show("a", "1010", "1120")))
	expect(t, open(t, name, Options{Zone: time.FixedZone("", 3600)}), "/a", "0930", "0910-1020")
}

func TestFindingTheChannel(t *testing.T) {
	var log logged
	g := open(t, file(t, xmltv(
		`<channel id="one.tv"><display-name> News &amp; Co </display-name><display-name>HD</display-name></channel>`,
		`<channel id="two"><display-name>HD</display-name><display-name>one.tv</display-name></channel>`,
		show("one.tv", "1001", "1101"), show("two", "1002", "1102"),
	)), Options{Names: map[string]string{"/x/two": "one.tv", "y": "two", "/z": "gone"}, Log: zerolog.New(&log)})
	const one, two, slot = "1001-1101", "1002-1102", "1000-1030"
	for path, want := range map[string]string{
		"/ONE.tv": one, "/live/one.tv.m3u8": one, "/news & co/index.m3u8": one, "/one.tv/Two.sdp": two,
		"x/two": one, "/y/720/index.m3u8": two, "/yy": slot, "/z/two": slot, "/hd": slot, "/two/hd": two, "": slot,
	} {
		expect(t, g, path, "1015", want)
	}
	if !log.has(`"id":"gone"`) {
		t.Error("no warning of the unknown id")
	}
}

func TestOpenRefuses(t *testing.T) {
	bad, missing := file(t, xmltv(show("a", "x", ""))), filepath.Join(t.TempDir(), "none.xml")
	for location, want := range map[string]string{bad: bad + ": line 2: start", missing: missing, "ftp://127.0.0.1/a": "http or https"} {
		if _, err := Open(t.Context(), location, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestFileIsRefreshed(t *testing.T) {
	name := file(t, xmltv(show("a", "1010", "1120")))
	g := open(t, name, Options{Refresh: 5 * time.Millisecond})
	if err := os.WriteFile(name, []byte(xmltv(show("a", "1005", "1125"))), 0o600); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the new guide", func() bool { return span(g, "a", "1015") == "1005-1125" })
}

func TestURLThatComesAndGoes(t *testing.T) {
	var body atomic.Pointer[string]
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if text := body.Load(); text != nil {
			fmt.Fprint(w, *text)
			return
		}
		w.WriteHeader(http.StatusServiceUnavailable)
	}))
	defer server.Close()
	var log logged
	g := open(t, server.URL+"/epg?password=secret", Options{Refresh: 5 * time.Millisecond, Log: zerolog.New(&log)})
	testenv.Eventually(t, "a warning", func() bool { return log.has("answered 503") })
	expect(t, g, "a", "1015", "1000-1030")

	body.Store(new(gzipped(xmltv(show("a", "1010", "1120")))))
	testenv.Eventually(t, "the guide", func() bool { return span(g, "a", "1015") == "1010-1120" })

	packed := gzipped(xmltv(show("a", "1005", "1125")))
	body.Store(new(packed[:len(packed)-4]))
	testenv.Eventually(t, "a warning", func() bool { return log.has("/epg: it is cut off") })
	server.Close()
	testenv.Eventually(t, "a warning", func() bool { return log.has("dial tcp") })
	expect(t, g, "a", "1015", "1010-1120")
	if log.has("secret") {
		t.Error("the password is in the log")
	}
}

func TestSilentServerHoldsUpNeitherOpenNorClose(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	defer server.Close()
	g := open(t, server.URL, Options{})
	expect(t, g, "a", "1015", "1000-1030")
	g.Close()
}

func TestLongHeaderIsRefused(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("A", strings.Repeat("x", 40<<10))
	}))
	defer server.Close()
	var log logged
	open(t, server.URL, Options{Log: zerolog.New(&log)})
	testenv.Eventually(t, "a warning", func() bool { return log.has("headers exceeded 32768 bytes") })
}
