package catchup

import (
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
)

func utc(hour, minute int) time.Time { return time.Date(2025, 6, 20, hour, minute, 0, 0, time.UTC) }

func zoneOf(t *testing.T, name string) *time.Location {
	t.Helper()
	zone, err := time.LoadLocation(name)
	if err != nil {
		t.Fatal(err)
	}
	return zone
}

func TestParse(t *testing.T) {
	for _, c := range []struct {
		query, rest string
		want        Shift
	}{
		{"", "", Shift{}},
		{"b=%zz&&a=1+2&start=5&timeshift=1", "b=%zz&&a=1+2&start=5&timeshift=1", Shift{}},
		{"shift=0", "", Shift{}},
		{"lutc=1750406400&utcend=1", "lutc=1750406400&utcend=1", Shift{}},
		{"utc=1750406400&a&lutc=${timestamp}", "a", Shift{From: utc(8, 0)}},
		{"utc=1750406400&utcend=1750408200", "", Shift{From: utc(8, 0), To: utc(8, 30)}},
		{"utc=1750406400&lutc=1750406400", "", Shift{}},
		{"Playseek=1750406400-1750408200", "", Shift{From: utc(8, 0), To: utc(8, 30)}},
		{"PLAYSEEK=20250620080000", "", Shift{From: utc(8, 0)}},
		{"shift=1.5", "", Shift{Back: 1500 * time.Millisecond}},
		{"z=%2f&shift=1m30s&a", "z=%2f&a", Shift{Back: 90 * time.Second}},
		{"start=programme&token=x", "token=x", Shift{FromStart: true}},
		{"playseek=20250620080000-", "", Shift{From: utc(8, 0)}},
		{"playseek=20250620080000%2D20250620083000", "", Shift{From: utc(8, 0), To: utc(8, 30)}},
	} {
		if got, rest, err := Parse(c.query, nil); got != c.want || rest != c.rest || err != nil {
			t.Errorf("%q: %+v, %q, %v", c.query, got, rest, err)
		}
	}
}

// Two viewers of one stretch must get the same key, and each their own start.
func TestPlayseekIsReadInTheZone(t *testing.T) {
	for name, hour := range map[string]int{"UTC": 8, "Asia/Shanghai": 0, "Europe/Brussels": 6, "America/New_York": 12} {
		for query, minute := range map[string]int{"20250620080000-20250620083000": 0, "20250620081000-20250620083000": 10} {
			got, rest, err := Parse("ch=1&playseek="+query, zoneOf(t, name))
			if got != (Shift{From: utc(hour, minute), To: utc(hour, 30)}) || rest != "ch=1" || err != nil {
				t.Errorf("%s in %s: %+v, %q, %v", query, name, got, rest, err)
			}
		}
	}
	got, _, err := Parse("playseek=20250330013000-20250330033000", zoneOf(t, "Europe/Brussels"))
	if got.To.Sub(got.From) != time.Hour || err != nil {
		t.Errorf("into summer time: %+v, %v", got, err)
	}
}

func TestRestateKeepsTheNotation(t *testing.T) {
	for asked, want := range map[string]string{
		"PlaySeek=20250620160000%2D20250620163000": "PlaySeek=20250620161000-20250620163000",
		"playseek=1750406400-":                     "playseek=1750407000-",
		"lutc=1750409999&utc=1750406400":           "lutc=1750409999&utc=1750407000",
		"shift=90s":                                "",
	} {
		if got := Restate(asked, utc(8, 10), zoneOf(t, "Asia/Shanghai")); got != want {
			t.Errorf("%s gives %q", asked, got)
		}
	}
}

var badQueries = map[string]string{
	"shift":                                  "behind live",
	"shift=-5s":                              "behind live",
	"shift=1e3":                              "behind live",
	"shift=99999999999999999999":             "behind live",
	"shift=%zz":                              "escape",
	"shift=1&shift=2":                        "once",
	"start=programme&shift=2":                "once",
	"playseek=1-2":                           "Unix",
	"utc=${start}":                           "Unix",
	"utc=9999999999":                         "2200",
	"utc=1750406400&PlaySeek=1750406400-":    "once",
	"playseek=-20250620080000":               "YYYY",
	"playseek=20250620080000.5-":             "YYYY",
	"playseek=20250230080000-":               "YYYY",
	"playseek=00010101000000-":               "1970",
	"playseek=20250330023000-":               "skip",
	"playseek=20250620080000-20250620080000": "not after",
}

func TestParseRefuses(t *testing.T) {
	for query, want := range badQueries {
		if _, _, err := Parse(query, zoneOf(t, "Europe/Brussels")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", query, err)
		}
	}
	if _, _, err := Parse("shift=1&"+strings.Repeat("a", maxQuery), nil); err == nil {
		t.Error("a long query passes")
	}
}

func FuzzParse(f *testing.F) {
	for query := range badQueries {
		f.Add(query)
	}
	f.Add("a=1&playseek=20250620080000-20250620083000&b")
	f.Add("start=programme&start=2")
	f.Add("utc=1750406400&lutc=1750409999&utcend=1750408200")
	f.Fuzz(func(t *testing.T, query string) {
		zone := time.FixedZone("", 8*3600)
		s, rest, err := Parse(query, zone)
		if err != nil {
			if s != (Shift{}) || strings.ContainsAny(err.Error(), "\r\n") {
				t.Fatalf("%+v with %q", s, err)
			}
			return
		}
		if s.Back < 0 || s.Back > maxBack || !s.To.IsZero() && !s.To.After(s.From) {
			t.Fatalf("%+v", s)
		}
		asked, _ := Split(query)
		if moved := Restate(asked, s.From, zone); !s.From.IsZero() && s.From.Year() > 1973 {
			if again, _, err := Parse(moved, zone); again != s && again != (Shift{}) || err != nil {
				t.Fatalf("restated as %q it gives %+v, %v", moved, again, err)
			}
		}
		if again, same, err := Parse(rest, zone); again != (Shift{}) || same != rest || err != nil {
			t.Fatalf("the rest %q gives %+v, %q, %v", rest, again, same, err)
		}
	})
}
