// Package units reads and writes sizes, counts, ratios and text as people do.
package units

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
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
