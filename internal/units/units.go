// Package units reads and writes sizes, counts, ratios and text as people do.
package units

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Sizes in bytes.
const (
	KiB = 1 << 10
	MiB = 1 << 20
	GiB = 1 << 30
	TiB = 1 << 40
)

// maxSizeText bounds the work that one size can cause.
const maxSizeText = 64

var (
	sizeSyntax = regexp.MustCompile(`^([0-9]+(?:\.[0-9]+)?) *([A-Za-z]*)$`)
	sizeUnits  = map[string]int64{
		"": 1, "b": 1,
		"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"kib": KiB, "mib": MiB, "gib": GiB, "tib": TiB,
	}
	binaryUnits = []string{"B", "KiB", "MiB", "GiB", "TiB"}

	errNotSize = errors.New("not a size; write it like 512MiB or 2GB")
)

// ParseSize reads "512MiB", "2GB", "1.5 GiB" or a bare number of bytes. Letter
// case does not matter, and a fraction of a byte is dropped. Its errors leave
// naming the input to the caller.
func ParseSize(text string) (int64, error) {
	if len(text) > maxSizeText {
		return 0, errNotSize
	}
	parts := sizeSyntax.FindStringSubmatch(strings.TrimSpace(text))
	if parts == nil {
		return 0, errNotSize
	}
	number, name := parts[1], parts[2]
	unit, ok := sizeUnits[strings.ToLower(name)]
	if !ok {
		// This includes "2G", which means 2GB to some tools and 2GiB to others.
		return 0, fmt.Errorf("unknown unit %q; use B, kB, MB, GB, TB, KiB, MiB, GiB or TiB", name)
	}
	value, ok := new(big.Rat).SetString(number)
	if !ok {
		return 0, errNotSize
	}
	if unit == 1 && strings.Contains(number, ".") {
		return 0, errors.New("a fraction needs a unit, as in 1.5GiB")
	}
	value.Mul(value, big.NewRat(unit, 1))
	size := new(big.Int).Quo(value.Num(), value.Denom())
	if !size.IsInt64() {
		return 0, errors.New("too large a size")
	}
	return size.Int64(), nil
}

// ExactSize writes a size so that ParseSize gives it back: "256MiB", "1500B".
func ExactSize(size int64) string {
	unit := 0
	for size != 0 && size%KiB == 0 && unit < len(binaryUnits)-1 {
		size /= KiB
		unit++
	}
	return strconv.FormatInt(size, 10) + binaryUnits[unit]
}

// Bytes writes a size rounded for reading: "1.5 GiB".
func Bytes[N int | int64 | uint64](size N) string {
	value, unit := float64(size), 0
	for value >= KiB-0.05 && unit < len(binaryUnits)-1 { // never "1024.0 KiB"
		value /= KiB
		unit++
	}
	if unit == 0 {
		return fmt.Sprintf("%d B", size)
	}
	return fmt.Sprintf("%.1f %s", value, binaryUnits[unit])
}

// Count writes a whole number with its thousands apart: "1,234,567".
func Count[N int | int64 | uint64](n N) string {
	text := fmt.Sprint(n)
	first := strings.Count(text, "-")
	for i := len(text) - 3; i > first; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

// Ratio is part/whole, and 0 when there is no whole: JSON has no NaN.
func Ratio[N int | int64 | uint64](part, whole N) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}

// Percent writes a ratio that runs from 0 to 1: "94.8%".
func Percent(ratio float64) string {
	return fmt.Sprintf("%.1f%%", 100*ratio)
}

// ParseRatio reads "0.8" or "80%": more than 0, and at most 1.
func ParseRatio(text string) (float64, error) {
	number, percent := strings.CutSuffix(strings.TrimSpace(text), "%")
	ratio, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if percent {
		ratio /= 100
	}
	if err != nil || !(ratio > 0 && ratio <= 1) {
		return 0, errors.New("write a ratio between 0 and 1, such as 0.8, or a percentage, such as 80%")
	}
	return ratio, nil
}

// Printable spells out as Go escapes whatever a terminal would act on or hide:
// control codes, changes of direction and bytes that are not UTF-8.
func Printable(text string) string {
	var safe strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		char := text[:size]
		if !strconv.IsPrint(r) || (r == utf8.RuneError && size == 1) {
			char = strings.Trim(strconv.Quote(char), `"`)
		}
		safe.WriteString(char)
		text = text[size:]
	}
	return safe.String()
}
