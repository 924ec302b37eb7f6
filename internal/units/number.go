package units

import (
	"fmt"
	"strings"
)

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
