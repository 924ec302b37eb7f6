package traces

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"time"
)

var (
	errTooLarge  = errors.New("is too large")
	errNoNumber  = errors.New("is not a number")
	errRounded   = errors.New("has lost digits, as when a spreadsheet rounds it; save the column as plain numbers")
	errThousands = errors.New("seems to have thousands separators; save the column without them")

	// grouped matches 1,234 and 1.234.567,8 and 1 234 and 12,34,567.
	grouped = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}([.,' _\x{a0}\x{202f}\x{2019}]\d{2,3})*[.,' _\x{a0}\x{202f}\x{2019}]\d{3}([.,]\d+)?$`)
)

// badValue words an error about a field, if there is one.
func badValue(column string, value []byte, err error) error {
	if err == nil {
		return nil
	}
	if len(value) == 0 {
		return fmt.Errorf("the %s is empty", column)
	}
	return fmt.Errorf("the %s %.60q %w", column, value, err)
}

// leadingDigits returns the length of the digits that start text, and their value if they are under 20.
func leadingDigits(text []byte) (n int, value uint64) {
	for ; n < len(text) && text[n]-'0' <= 9; n++ {
		value = value*10 + uint64(text[n]-'0')
	}
	return n, value
}

// decimalText is a number as written. Floats would lose an epoch time's nanoseconds.
type decimalText struct {
	negative        bool
	whole, fraction []byte
	exponent        int
}

func splitDecimal(text []byte) (d decimalText, err error) {
	const maxExponent = 400
	rest := text
	if len(rest) > 0 && (rest[0] == '-' || rest[0] == '+') {
		d.negative, rest = rest[0] == '-', rest[1:]
	}
	n, _ := leadingDigits(rest)
	d.whole, rest = rest[:n], rest[n:]
	if len(rest) > 0 && (rest[0] == '.' || rest[0] == ',') {
		n, _ = leadingDigits(rest[1:])
		d.fraction, rest = rest[1:1+n], rest[1+n:]
	}
	if len(rest) > 0 && rest[0]|0x20 == 'e' {
		d.exponent, err = strconv.Atoi(string(rest[1:]))
		rest = nil
	}
	switch {
	case len(rest) > 0 && grouped.Match(text):
		return d, errThousands
	case len(rest) > 0, err != nil, len(d.whole)+len(d.fraction) == 0, d.exponent < -maxExponent, d.exponent > maxExponent:
		return d, errNoNumber
	// R writes round numbers as 1e+05; a spreadsheet that rounds writes 1.23E+15.
	case d.exponent > len(d.fraction) && (len(d.fraction) > 0 || d.exponent >= 15 || !bytes.ContainsRune(text, 'e')):
		return d, errRounded
	}
	return d, nil
}

// scaled returns the number's size times 10^places, rounded, and whether that is exact.
func (d decimalText) scaled(places int) (value uint64, exact bool, err error) {
	written, kept := len(d.whole)+len(d.fraction), len(d.whole)+d.exponent+places
	exact = true
	for i := range max(written, kept) {
		var digit uint64
		if i < len(d.whole) {
			digit = uint64(d.whole[i] - '0')
		} else if i < written {
			digit = uint64(d.fraction[i-len(d.whole)] - '0')
		}
		switch {
		case i < kept && value > (math.MaxUint64-digit)/10:
			return 0, false, errTooLarge
		case i < kept:
			value = value*10 + digit
		case i == kept && digit >= 5 && value < math.MaxUint64:
			value++
			fallthrough
		default:
			exact = exact && digit == 0
		}
	}
	return value, exact, nil
}

// mayBeGrouped reports whether a number such as 1,234 could also be a whole one.
func (d decimalText) mayBeGrouped() bool {
	return len(d.fraction) == 3 && len(d.whole) >= 1 && len(d.whole) <= 3 && d.whole[0] != '0' && d.exponent == 0
}

// parseWhole reads a whole number, also when written as 12.0.
func parseWhole(text []byte) (uint64, error) {
	if n, value := leadingDigits(text); n == len(text) && n > 0 && n < 20 {
		return value, nil
	}
	d, err := splitDecimal(bytes.TrimSpace(text))
	if err != nil {
		return 0, err
	}
	value, exact, err := d.scaled(0)
	switch {
	case d.negative:
		return 0, errors.New("is negative")
	case d.mayBeGrouped():
		return 0, errThousands
	case err == nil && !exact:
		return 0, errors.New("is not a whole number")
	}
	return value, err
}

// parseSeconds reads seconds to the nearest nanosecond.
func parseSeconds(text []byte) (time.Duration, error) {
	d, err := splitDecimal(text)
	if err != nil {
		return 0, err
	}
	return d.duration()
}

func (d decimalText) duration() (time.Duration, error) {
	nanos, _, err := d.scaled(9)
	if err != nil || nanos > math.MaxInt64 {
		return 0, errors.New("is too large for seconds; if it counts milliseconds or less, divide it")
	}
	if d.negative {
		return -time.Duration(nanos), nil
	}
	return time.Duration(nanos), nil
}
