package guide

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
)

const timeLayout = "20060102150405"

// zoneOffsets leaves out names with several meanings in wide use: CST, IST, AST.
var zoneOffsets = map[string]string{
	"Z": "+0000", "UT": "+0000", "UTC": "+0000", "GMT": "+0000", "WET": "+0000",
	"BST": "+0100", "WEST": "+0100", "CET": "+0100", "MET": "+0100",
	"CEST": "+0200", "MEST": "+0200", "EET": "+0200", "SAST": "+0200",
	"EEST": "+0300", "MSK": "+0300", "HKT": "+0800", "SGT": "+0800", "AWST": "+0800",
	"JST": "+0900", "KST": "+0900", "ACST": "+0930", "ACDT": "+1030",
	"AEST": "+1000", "AEDT": "+1100", "NZST": "+1200", "NZDT": "+1300",
	"EDT": "-0400", "EST": "-0500", "CDT": "-0500", "MDT": "-0600", "MST": "-0700",
	"PDT": "-0700", "PST": "-0800", "AKDT": "-0800", "AKST": "-0900", "HST": "-1000",
}

var isoTime = regexp.MustCompile(`^(\d{4})[-/](\d\d)[-/](\d\d)[T ](\d\d):(\d\d)(?::(\d\d)(?:\.\d+)?)?`)

// parseTime reads YYYYMMDD[hh[mm[ss]]], or ISO 8601, and an optional zone.
func parseTime(text string, zone *time.Location) (time.Time, error) {
	if len(text) > 4 && text[4] < '0' {
		text = isoTime.ReplaceAllString(text, "$1$2$3$4$5$6")
	}
	rest := strings.TrimLeft(text, "0123456789")
	digits := text[:len(text)-len(rest)]
	if len(digits) < len("YYYYMMDD") || len(digits) > len(timeLayout) || len(digits)%2 != 0 {
		return time.Time{}, errors.New(`is no time; want one such as "20160630210000 +0100"`)
	}
	rest = strings.TrimSpace(rest)
	named := parseZone(rest)
	if named != nil {
		zone = named
	}
	days := 0
	if strings.HasPrefix(digits[8:], "24") { // the midnight that ends the day
		digits, days = digits[:8]+"00"+digits[10:], 1
	}
	t, err := time.ParseInLocation(timeLayout[:len(digits)], digits, zone)
	if err != nil || t.Year() < 1970 || t.Year() > 2200 {
		return time.Time{}, fmt.Errorf("%q: no such date or time of day", text[:len(digits)])
	}
	// The admin's zone may be the one that an ambiguous name means.
	if own, _ := t.Zone(); named == nil && rest != "" && !strings.EqualFold(rest, own) {
		return time.Time{}, fmt.Errorf("has the zone %.8q, which is ambiguous or unknown; write an offset such as +0100, or name it with --guide-zone", rest)
	}
	return t.AddDate(0, 0, days), nil
}

func parseZone(text string) *time.Location {
	if text == "" {
		return nil
	}
	text = strings.ToUpper(text)
	if offset, ok := zoneOffsets[text]; ok {
		text = offset
	}
	text, _, _ = strings.Cut(strings.TrimPrefix(strings.TrimPrefix(text, "GMT"), "UTC"), " ")
	if hours, _, _ := strings.Cut(text, ":"); len(hours) == len("+1") || len(text) == len("+100") {
		text = text[:1] + "0" + text[1:]
	}
	for _, layout := range []string{"-0700", "-07:00", "-07"} {
		if t, err := time.ParseInLocation(layout, text, time.UTC); err == nil {
			return t.Location()
		}
	}
	return nil
}
