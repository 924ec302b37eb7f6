package timeshift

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

func TestParseQuery(t *testing.T) {
	for _, c := range []struct {
		query, rest string
		want        Shift
	}{
		{"", "", Shift{}},
		{"b=%zz&&a=1+2&start=5&timeshift=1", "b=%zz&&a=1+2&start=5&timeshift=1", Shift{}},
		{"shift=0", "", Shift{}},
		{"shift=1.5", "", Shift{Back: 1500 * time.Millisecond}},
		{"z=%2f&shift=1m30s&a", "z=%2f&a", Shift{Back: 90 * time.Second}},
		{"start=programme&token=x", "token=x", Shift{FromStart: true}},
		{"playseek=20250620080000-", "", Shift{From: utc(8, 0)}},
		{"playseek=20250620080000%2D20250620083000", "", Shift{From: utc(8, 0), To: utc(8, 30)}},
	} {
		if got, rest, err := ParseQuery(c.query, nil); got != c.want || rest != c.rest || err != nil {
			t.Errorf("%q: %+v, %q, %v", c.query, got, rest, err)
		}
	}
}

// Two viewers of one stretch must get the same key, and each their own start.
func TestPlayseekIsReadInTheZone(t *testing.T) {
	for name, hour := range map[string]int{"UTC": 8, "Asia/Shanghai": 0, "Europe/Brussels": 6, "America/New_York": 12} {
		for query, minute := range map[string]int{"20250620080000-20250620083000": 0, "20250620081000-20250620083000": 10} {
			got, rest, err := ParseQuery("ch=1&playseek="+query, zoneOf(t, name))
			if got != (Shift{From: utc(hour, minute), To: utc(hour, 30)}) || rest != "ch=1" || err != nil {
				t.Errorf("%s in %s: %+v, %q, %v", query, name, got, rest, err)
			}
		}
	}
	got, _, err := ParseQuery("playseek=20250330013000-20250330033000", zoneOf(t, "Europe/Brussels"))
	if got.To.Sub(got.From) != time.Hour || err != nil {
		t.Errorf("into summer time: %+v, %v", got, err)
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
	"playseek=20250620080000":                "START-",
	"playseek=-20250620080000":               "YYYY",
	"playseek=20250620080000.5-":             "YYYY",
	"playseek=20250230080000-":               "YYYY",
	"playseek=00010101000000-":               "1970",
	"playseek=20250330023000-":               "skip",
	"playseek=20250620080000-20250620080000": "not after",
}

func TestParseQueryRefuses(t *testing.T) {
	for query, want := range badQueries {
		if _, _, err := ParseQuery(query, zoneOf(t, "Europe/Brussels")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", query, err)
		}
	}
	if _, _, err := ParseQuery("shift=1&"+strings.Repeat("a", maxQuery), nil); err == nil {
		t.Error("a long query passes")
	}
}

func FuzzParseQuery(f *testing.F) {
	for query := range badQueries {
		f.Add(query)
	}
	f.Add("a=1&playseek=20250620080000-20250620083000&b")
	f.Add("start=programme&start=2")
	f.Fuzz(func(t *testing.T, query string) {
		zone := time.FixedZone("", 8*3600)
		s, rest, err := ParseQuery(query, zone)
		if err != nil {
			if s != (Shift{}) || strings.ContainsAny(err.Error(), "\r\n") {
				t.Fatalf("%+v with %q", s, err)
			}
			return
		}
		if s.Back < 0 || s.Back > maxBack || !s.To.IsZero() && !s.To.After(s.From) {
			t.Fatalf("%+v", s)
		}
		if again, same, err := ParseQuery(rest, zone); again != (Shift{}) || same != rest || err != nil {
			t.Fatalf("the rest %q gives %+v, %q, %v", rest, again, same, err)
		}
	})
}
