package units

import (
	"math"
	"strings"
	"testing"
)

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{
		"512MiB": 512 << 20, "2GB": 2e9, "1.5 GiB": 3 << 29, " 64kib ": 64 << 10, "1kB": 1000,
		"0": 0, "1500": 1500, "010B": 10, "0.1KiB": 102, "2TiB": 2 << 40,
		"9223372036854775807": math.MaxInt64, "8388607TiB": 8388607 << 40,
	} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("ParseSize(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestParseSizeRefuses(t *testing.T) {
	for cause, texts := range map[string][]string{
		"not a size":   {"", "MiB", "-1MiB", "1,5GiB", "1e9", "0x10", "1/2GB", "1.GB", "NaN", "1GB 2MB", strings.Repeat("1", 99)},
		"unknown unit": {"2G", "5 apples"},
		"needs a unit": {"1.5", "1.000", "1.5B"},
		"too large":    {"9223372036854775808", "8388608TiB", "99999999999999999999GB"},
	} {
		for _, text := range texts {
			if got, err := ParseSize(text); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("ParseSize(%q) = %d, %v; want %q", text, got, err, cause)
			}
		}
	}
}

func FuzzParseSize(f *testing.F) {
	for _, text := range []string{"512MiB", "2GB", "1.5 GiB", "0", "8388608TiB", "-1", "1024TiB"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		size, err := ParseSize(text)
		if err != nil {
			return
		}
		if again, err := ParseSize(ExactSize(size)); size < 0 || again != size || err != nil {
			t.Fatalf("%q is %d, written %q, read back as %d, %v", text, size, ExactSize(size), again, err)
		}
	})
}

func TestWriting(t *testing.T) {
	for _, c := range [][2]string{
		{ExactSize(256 * MiB), "256MiB"}, {ExactSize(1500), "1500B"}, {ExactSize(0), "0B"},
		{Bytes(1023), "1023 B"}, {Bytes(3 << 29), "1.5 GiB"}, {Bytes(MiB - 1), "1.0 MiB"},
		{Bytes(uint64(math.MaxUint64)), "16777216.0 TiB"},
		{Count(999), "999"}, {Count(1234567), "1,234,567"}, {Count(-123456), "-123,456"},
		{Percent(Ratio(19, 20)), "95.0%"}, {Percent(Ratio(0, 0)), "0.0%"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
