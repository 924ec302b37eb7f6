package traces

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

const cleanCSV = "time,channel,piece,viewer\n0.5,news,1200,ann\n1.125,Café 2,7,bob\n2,news,1201,\n"

var cleanRows = []namedRow{
	{500 * time.Millisecond, "news", 1200, "ann", 0},
	{1125 * time.Millisecond, "Café 2", 7, "bob", 0},
	{2 * time.Second, "news", 1201, "", 0},
}

func TestCSVAsPeopleSaveIt(t *testing.T) {
	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(cleanCSV) }
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, mark).NewEncoder().String(with(",", "\t", "\n", "\r\n"))
		return text
	}
	for name, text := range map[string]string{
		"clean":            cleanCSV,
		"byte-order mark":  "\ufeff" + cleanCSV,
		"UTF-16LE":         utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":         utf16(unicode.BigEndian, unicode.UseBOM),
		"bare UTF-16LE":    utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"bare UTF-16BE":    utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"CR":               with("\n", "\r"),
		"no last break":    strings.TrimSpace(cleanCSV),
		"DOS ending":       cleanCSV + "\x1a",
		"decimal commas":   with(",", ";", ".", ","),
		"quoted commas":    with("0.5", `"0,5"`, "1.125", `"1,125"`),
		"sep line":         "sep=:\n" + with(",", ":"),
		"padding":          with(",", " ,\u00a0", "\n", " \n\t"),
		"quotes":           with("time", `"time"`, "news", ` "news" `, "1200", `"1200"`),
		"letter case":      with("time", "Time (s)", "piece", "PIECE"),
		"empty rows":       with("\n", "\n\n,,,\n  \n"),
		"trailing commas":  with("\n", ",,\n"),
		"title":            "Requests, by time\n\"Campus\nexport\",,,\n\n" + cleanCSV,
		"comments":         with("ann\n", "ann\n# lunch, then more\n"),
		"repeated header":  with("2,news,1201,", "\ufeff\"piece\";\"time\";\"channel\"\n1201;2;news"),
		"R":                with("1200", "12e+02"),
		"floats":           with("1200", "1200.0", ",7,", ",7.00,", "1201", "1.201E+03", "0.5", "5e-01"),
		"out of order":     "time,channel,piece,viewer\n2,news,1201,\n0.5,news,1200,ann\n1.125,Café 2,7,bob\n",
		"order and extras": ",viewer,piece,note,channel,time,x\n0,ann,1200,\"a\n\"\"b\"\"\",news,0.5,\n1,bob,7,5\" disk,Café 2,1.125\n2,,1201,,news,2,\n",
	} {
		t.Run(name, func(t *testing.T) { wantRows(t, cleanRows, fileWith(t, "trace", text)) })
	}
}

func TestTimesKeepTheirPrecision(t *testing.T) {
	const epoch = 1706781600 * time.Second
	for text, want := range map[string]time.Duration{
		"1706781600.123456789":           epoch + 123456789,
		"1.706781600000000001e+09":       epoch + 1,
		"0.29999999999999999":            300 * time.Millisecond,
		"-.5":                            -500 * time.Millisecond,
		"2024-02-01T10:00:00.123456789Z": epoch + 123456789,
		"2024-02-01T11:00:00+01:00":      epoch,
		"2024-02-01 05:00:00 -0500":      epoch,
		"2024-02-01 12:00:00+02":         epoch,
		"2024-02-01 10:00:00 UTC":        epoch,
		"2024/2/1 10:00:00,25":           epoch + 250*time.Millisecond,
		"2024-02-01 10:00":               epoch,
		"2024-02-01":                     epoch - 10*time.Hour,
	} {
		wantRows(t, []namedRow{{want, "a", 1<<64 - 1, "", 0}}, fileWith(t, "trace", "time;channel;piece\n"+text+";a;18446744073709551615"))
	}
}

func TestBrokenCSVNamesLineAndCause(t *testing.T) {
	var crowd strings.Builder
	for i := range maxTraceChannels + 1 {
		fmt.Fprintf(&crowd, "1,%d,1\n", i)
	}
	for _, c := range [][2]string{
		{"", "no requests"},
		{"1,\"a,1\n2,b,2\n3,c\",3", "line 2: a quote is not closed, and would swallow the request on line 3"},
		{`1,a,"1,234"`, `line 2: the piece "1,234" seems to have thousands`},
		{"1,a,1.000", "thousands"},
		{"1 234.5,a,1", "thousands"},
		{"999,a,1\n\"1,000\",a,2", `line 3: the time "1,000" is ambiguous`},
		{"0.5,a,1\n\"1,5\",a,2", "line 3: the time \"1,5\" is ambiguous: it has a decimal comma"},
		{"1,5,a,1", "line 2: the row has 4 fields and the header 3"},
		{"01/02/2024 10:00,a,1", "day and month"},
		{"2024-02-30,a,1", "not a valid date"},
		{"9999-02-03,a,1", "outside the years"},
		{"2024-02-01T10:00:00Z,a,1\n2024-02-01T10:00:01,a,1", "without a zone"},
		{"5,a,1\n2024-02-01,a,1", "line 3"},
		{"1706781600000,a,1", "milliseconds"},
		{"1,a,1.23E+15", "lost digits"},
		{"1.70678E+09,a,1", "lost digits"},
		{"NaN,a,1", "neither seconds nor a date"},
		{"1,a,1.5", "not a whole number"},
		{"1,a,-1", "negative"},
		{"1,a,18446744073709551616", "too large"},
		{"1,a,", "the piece is empty"},
		{"1,,1", "the channel is empty"},
		{"1,a,1\n2,a", "line 3: the file is truncated"},
		{"1,a,1\n2,a\x00,1\n", "line 3: a NUL byte"},
		{"1,\"a,1\nmore\n", "line 2: a quote is never closed"},
		{"1,\"a,1\n" + strings.Repeat("more\n", 1<<18), "line 2: a quote is not closed within"},
		{`1,"a"b,1`, "text follows a closing quote"},
		{"100,a,1\n39.9,a,2", "line 3: too far out of order: its time is 1m0.1s before that of line 2"},
		{"9000000000,a,1\n-9000000000,a,2", "too far out of order"},
		{strings.Repeat("x", 3*maxLineBytes), "line 2: the line is longer"},
		{"1," + strings.Repeat("x", maxNameBytes+1) + ",1", "name is longer"},
		{crowd.String(), "line 65538: more than 65,536 channels"},
	} {
		_, _, err := readText("time,channel,piece\n" + c[0])
		wantFailure(t, err, c[1])
	}
	for text, words := range map[string]string{
		"title\ntime,chan,piece\n1,a,1":            "line 2: the header has no column named channel",
		"time,channel,piece,Time\n":                "two columns named time",
		"1,a,1\ntime,channel,piece\n2,a,1":         "line 1: a request stands above the header",
		"time;channel;piece\n999;a;1\n1.000;a;2\n": "ambiguous",
		"time,channel,piece,size\n1,a,1,1KB":       `the size "1KB" is not a number`,
	} {
		_, _, err := readText(text)
		wantFailure(t, err, words)
	}
}

func TestDoubtsAreWarnedOf(t *testing.T) {
	for row, words := range map[string]string{
		"1,Caf\xe9,1":         "not UTF-8",
		"1,1.23E+15,1":        "rounded",
		"45323.416666667,a,1": "count of days",
		`"1,125",a,1`:         "decimal one",
	} {
		_, warnings, err := readText("time,channel,piece\n" + row)
		if err != nil || !slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, words) }) {
			t.Errorf("%q: %v, %v", row, warnings, err)
		}
	}
	if _, warnings, _ := readText(cleanCSV); len(warnings) > 0 {
		t.Errorf("the clean file gave %v", warnings)
	}
}

// FuzzSplit holds the word-at-a-time splitter to the plain one.
func FuzzSplit(f *testing.F) {
	f.Add("1.5,,a-#\xac,\u00a0b ,12345678,\"c,d\"", byte(','))
	f.Add("1\t\ta!\t1234567\t", byte('\t'))
	f.Fuzz(func(t *testing.T, text string, delimiter byte) {
		if delimiter == '"' || delimiter >= 0x80 {
			return
		}
		for end := range len(text) + 1 {
			row := []byte(text)[:end]
			fast, plain := fieldSplitter{delimiter: delimiter}, fieldSplitter{delimiter: delimiter}
			if !errors.Is(fast.split(row), plain.splitQuoted(row)) || !slices.EqualFunc(fast.fields, plain.fields, bytes.Equal) {
				t.Fatalf("%q: got %q, want %q", row, fast.fields, plain.fields)
			}
		}
	})
}
