package units

import (
	"errors"
	"fmt"
	"strconv"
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
