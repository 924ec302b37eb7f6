package accesslog

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"slwcache/internal/front"
	"slwcache/internal/testenv"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func logTo(t testing.TB, path string) *Log {
	t.Helper()
	file, err := Open(path)
	check(t, err)
	l := New(front.NewWarnings(zerolog.Nop(), time.Now), false)
	l.Use(file)
	return l
}

func entry(agent string) Entry {
	r := httptest.NewRequest(http.MethodGet, "/a.ts", nil)
	r.Header.Set("User-Agent", agent)
	return Entry{Request: r, Reply: &Reply{ResponseWriter: httptest.NewRecorder()}, Began: time.Now()}
}

func FuzzALineKeepsItsFields(f *testing.F) {
	f.Add("\" 200\n\x1b[2J\\", "a b\xff")
	shape := regexp.MustCompile(`^0\.0\.0\.0 - - \[[^]]+\] "GET [ !#-~]+ HTTP/1.1" 200 0 "[ !#-~]+" "[ !#-~]+" - - \d+\.\d{3} "[ !#-~]+" whole\n$`)
	f.Fuzz(func(t *testing.T, text, query string) {
		path := filepath.Join(t.TempDir(), "log")
		l, e := logTo(t, path), entry(text)
		e.Request.Host, e.Request.URL.RawQuery, e.Request.Header["Referer"] = text, query, []string{text}
		l.Add(e)
		l.Close()
		if line, _ := os.ReadFile(path); !shape.Match(line) {
			t.Errorf("got %q", line)
		}
	})
}

func TestViewersAreNamedOnlyIfAsked(t *testing.T) {
	for viewer, want := range map[string][2]string{
		"::ffff:10.1.2.3": {"10.1.2.0", "10.1.2.3"}, "2001:db8:1:2::3%eth0": {"2001:db8:1::", "2001:db8:1:2::3"},
	} {
		for i, l := range []*Log{{}, {logViewers: true}} {
			if got := l.address(netip.MustParseAddr(viewer)); got.String() != want[i] {
				t.Errorf("got %s, want %s", got, want[i])
			}
		}
	}
}

func TestAStuckFileCostsOnlyLinesAndEachIsCounted(t *testing.T) {
	r, w, err := os.Pipe()
	check(t, err)
	defer r.Close()
	l, e := logTo(t, ""), entry(strings.Repeat("\xff", maxFieldBytes))
	l.Use(w)
	const lines = 3 * maxQueued / (4 * maxFieldBytes)
	for range lines {
		l.Add(e)
	}
	lost := int(l.Lost())
	if lost == 0 || l.warnings.Recent()[0].Reason != "access_log" {
		t.Fatalf("lost %d, with %+v", lost, l.warnings.Recent())
	}
	go l.Close()
	if text, _ := io.ReadAll(r); bytes.Count(text, []byte("\n")) != lines-lost {
		t.Errorf("got %d lines, and lost %d of %d", bytes.Count(text, []byte("\n")), lost, lines)
	}
}

func TestAFullDiskIsReported(t *testing.T) {
	l := logTo(t, "/dev/full")
	defer l.Close()
	l.Add(entry(""))
	testenv.Eventually(t, "a warning", func() bool { return len(l.warnings.Recent()) == 1 })
	if got := l.warnings.Recent()[0].Message; l.Lost() != 1 || !strings.Contains(got, "no space left") {
		t.Errorf("lost %d: %s", l.Lost(), got)
	}
}

func TestLinesGoOnToTheOldFileIfNoNewOneOpens(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "logs")
	check(t, os.Mkdir(folder, 0o700))
	l := logTo(t, filepath.Join(folder, "log"))
	check(t, os.Rename(folder, folder+".1"))
	l.Reopen()
	l.Add(entry("late"))
	l.Close()
	if text, _ := os.ReadFile(filepath.Join(folder+".1", "log")); !bytes.Contains(text, []byte("late")) || len(l.warnings.Recent()) != 1 {
		t.Errorf("got %q, %+v", text, l.warnings.Recent())
	}
}
