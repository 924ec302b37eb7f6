package traces

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/klauspost/compress/zstd"
)

// namedRow is a request in its trace's own words.
type namedRow struct {
	time    time.Duration
	channel string
	piece   uint64
	viewer  string
	size    int64
}

func readRows(paths []string, stdin io.Reader) (rows []namedRow, warnings []string, err error) {
	in, err := Open(paths, Options{Stdin: stdin})
	if err != nil {
		return nil, nil, err
	}
	defer in.Close()
	batch := make([]Request, 7)
	for {
		n, err := in.Read(batch)
		for _, r := range batch[:n] {
			rows = append(rows, namedRow{r.Time, in.ChannelName(r.Channel), r.Piece, in.ViewerName(r.Viewer), r.Size})
		}
		if errors.Is(err, io.EOF) {
			return rows, in.Warnings(), nil
		} else if err != nil {
			return nil, nil, err
		}
	}
}

func readText(text string) ([]namedRow, []string, error) {
	return readRows([]string{"-"}, strings.NewReader(text))
}

func wantRows(t *testing.T, want []namedRow, paths ...string) {
	t.Helper()
	if got, _, err := readRows(paths, nil); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v\nwant %v", got, err, want)
	}
}

func wantFailure(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("want an error with %q, got %v", words, err)
	}
}

func fileWith(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func packed(t *testing.T, kind, text string) string {
	t.Helper()
	var out bytes.Buffer
	var w io.WriteCloser = gzip.NewWriter(&out)
	if kind == "zstd" {
		w, _ = zstd.NewWriter(&out)
	}
	if _, err := io.WriteString(w, text); err != nil || w.Close() != nil {
		t.Fatal("cannot compress", err)
	}
	return out.String()
}

// longCSV has a row for each time, in microseconds, whose piece is its place in the file.
func longCSV(rows int, micros func(row int) int) string {
	text := []byte("time,channel,piece,viewer\n")
	for i := range rows {
		text = appendSeconds(text, time.Duration(micros(i))*time.Microsecond)
		text = fmt.Appendf(text, ",ch%d,%d,v%d\n", i%10, i, i%1000)
	}
	return string(text)
}

func TestFormatComesFromContent(t *testing.T) {
	for format, text := range map[Format]string{CSV: cleanCSV, PPLive: debugLog, Oracle: oracleOf(0x8b1f, 5, 6, 5)} {
		want, _, err := readText(text)
		if err != nil {
			t.Fatal(format, err)
		}
		for _, content := range []string{text, packed(t, "gzip", text), packed(t, "zstd", text)} {
			path := fileWith(t, "standard input", content) // a log's viewer is its file's name
			wantRows(t, want, path)
			in, err := Open([]string{path}, Options{})
			if err != nil || in.Format() != format || in.Progress() != 1 {
				t.Fatalf("%s: %v, %+v", format, err, in)
			}
			in.Close()
		}
	}
}

func TestReadsDoNotDependOnHowBytesArrive(t *testing.T) {
	crlf := strings.ReplaceAll(longCSV(500, func(i int) int { return i }), "\n", "\r\n")
	for _, text := range []string{crlf, oracleOf(1, make([]uint64, 500)...)} {
		want, _, _ := readText(text)
		got, _, err := readRows([]string{"-"}, iotest.OneByteReader(strings.NewReader(text)))
		if err != nil || len(got) != 500 || !slices.Equal(got, want) {
			t.Errorf("%d rows, %v", len(got), err)
		}
	}
	_, _, err := readRows([]string{"-"}, iotest.OneByteReader(strings.NewReader(crlf+"x\r\n")))
	wantFailure(t, err, "line 502:")
}

func TestFilesThatAreNoTrace(t *testing.T) {
	long := longCSV(20000, func(i int) int { return i })
	zipped, zstded := packed(t, "gzip", long), packed(t, "zstd", long)
	for _, c := range [][2]string{
		{"", "the file is empty"},
		{"\ufeff\r\n", "the file is empty"},
		{packed(t, "gzip", ""), "the file is empty"},
		{"Dear all,\nhello", "line 1: not a trace"},
		{"1.5,news,7,ann\n", "expected the CSV header"},
		{"PK\x03\x04", "save it as CSV"},
		{strings.Repeat("\x00", 240), "it is binary"},
		{zipped[:len(zipped)-4], "truncated"},
		{zipped[:5], "truncated"},
		{zstded[:len(zstded)/2], "truncated"},
		{zipped[:len(zipped)-8] + "12345678", "cannot decompress"},
		{oracleOf(1, 5, 6, 7)[:60], "record 3: the file is truncated"},
		{oracleOf(1, make([]uint64, 20)...) + strings.Repeat("text", 6), "record 21: the file is damaged"},
	} {
		_, _, err := readRows([]string{fileWith(t, "odd.csv", c[0])}, nil)
		wantFailure(t, err, c[1])
		wantFailure(t, err, "odd.csv: ")
	}
}

func TestSeveralFilesAreMergedByTime(t *testing.T) {
	a := fileWith(t, "a", "time,channel,piece\n1,x,1\n3,y,2\n")
	b := fileWith(t, "b", "piece;channel;time\n3;y;1\n4;x;2\n")
	c := fileWith(t, "c", "time,channel,piece\n0,z,5\n")
	const s = time.Second
	wantRows(t, []namedRow{{0, "z", 5, "", 0}, {s, "x", 1, "", 0}, {s, "y", 3, "", 0}, {2 * s, "x", 4, "", 0}, {3 * s, "y", 2, "", 0}}, a, b, c)
	for words, paths := range map[string][]string{
		"named twice": {a, a}, "convert one": {a, fileWith(t, "log", debugLog)}, "folder": {t.TempDir()},
	} {
		_, _, err := readRows(paths, nil)
		wantFailure(t, err, words)
	}
}

func TestLateRowsAreSortedStably(t *testing.T) {
	// Ten rows a second, in whole seconds, and each up to a minute late.
	rows, warnings, err := readText(longCSV(9000, func(i int) int { return (i/10 - i*7919%61) * 1e6 }))
	sorted := slices.IsSortedFunc(rows, func(a, b namedRow) int { return int(a.time-b.time) + int(a.piece) - int(b.piece) })
	if err != nil || len(rows) != 9000 || !sorted || len(warnings) != 1 {
		t.Errorf("%d rows, sorted %v, %v, %v", len(rows), sorted, warnings, err)
	}
}

func TestSortingHasALimitInRows(t *testing.T) {
	const last = 2*sortRows + 5
	lateBy := func(rows int) string {
		return longCSV(last, func(i int) int { return i + 1 }) + string(appendSeconds(nil, time.Duration(last-rows)*time.Microsecond)) + ",late,0,\n"
	}
	if rows, _, err := readText(lateBy(sortRows)); err != nil || rows[last-sortRows].channel != "late" {
		t.Errorf("a row late by the limit is not in its place: %v", err)
	}
	_, _, err := readText(lateBy(last))
	wantFailure(t, err, fmt.Sprintf("line %d: too far out of order", last+2))
}

func openBytes(tb testing.TB, content string) *Input {
	tb.Helper()
	in, err := Open([]string{"-"}, Options{Stdin: strings.NewReader(content)})
	if err != nil {
		tb.Fatal(err)
	}
	return in
}

func cleanSamples(rows int) map[string]string {
	return map[string]string{"csv": longCSV(rows, func(i int) int { return i * 1e4 }), "oracleGeneral": oracleOf(1, make([]uint64, rows)...)}
}

func TestReadingAllocatesNothingPerRow(t *testing.T) {
	for format, content := range cleanSamples(100_000) {
		in, batch := openBytes(t, content), make([]Request, 1000)
		read := func() {
			for range 20 {
				if _, err := in.Read(batch); err != nil {
					t.Fatal(err)
				}
			}
		}
		read()
		if allocations := testing.AllocsPerRun(3, read); allocations > 1 {
			t.Errorf("%s: %v allocations in 20 batches", format, allocations)
		}
	}
}

func BenchmarkRead(b *testing.B) {
	const rows = 1 << 20
	for format, content := range cleanSamples(rows) {
		b.Run(format, func(b *testing.B) {
			batch := make([]Request, 4096)
			b.ReportAllocs()
			for b.Loop() {
				in, total := openBytes(b, content), 0
				for n := 1; n > 0; total += n {
					n, _ = in.Read(batch)
				}
				if total != rows {
					b.Fatalf("read %d rows", total)
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*rows), "ns/row")
		})
	}
}

// fuzzReader requires that whatever is accepted is in order, and survives being written as CSV.
func fuzzReader(f *testing.F, seeds ...string) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		rows, _, err := readText(content)
		if err != nil {
			wantFailure(t, err, "standard input: ")
			return
		}
		for i := 1; i < len(rows); i++ {
			if rows[i].time < rows[i-1].time {
				t.Fatalf("out of order: %v", rows)
			}
		}
		again, _, err := readText(converted(t, content, CSV))
		if err != nil || !slices.Equal(again, rows) {
			t.Fatalf("read %v, and after writing %v, %v", rows, again, err)
		}
	})
}

func FuzzCSV(f *testing.F) {
	fuzzReader(f, cleanCSV, "sep=;\rTime;Piece;Channel;size\r1,5;1,2E+1;\"'=a\r\"\"\";7\r", "time,channel,piece\n2024-02-01 10:00:00.5 +01:00,a,1")
}
func FuzzPPLive(f *testing.F) { fuzzReader(f, debugLog) }
func FuzzOracle(f *testing.F) { fuzzReader(f, oracleOf(7, 1, 1<<48, 1<<63, 2<<48)) }
