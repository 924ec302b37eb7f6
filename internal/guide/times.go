package guide

import (
	"fmt"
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

// parseTime reads YYYYMMDD[hh[mm[ss]]] and an optional zone.
func parseTime(text string, zone *time.Location) (time.Time, error) {
	rest := strings.TrimLeft(text, "0123456789")
	digits := text[:len(text)-len(rest)]
	if len(digits) < len("YYYYMMDD") || len(digits) > len(timeLayout) || len(digits)%2 != 0 {
		return time.Time{}, fmt.Errorf("%.40q: want a time such as \"20160630210000 +0100\"", text)
	}
	rest = strings.TrimSpace(rest)
	if rest != "" {
		zone = parseZone(rest)
		if zone == nil {
			return time.Time{}, fmt.Errorf("%.40q: the zone %.20q is ambiguous or unknown; write an offset such as +0100", text, rest)
		}
	}
	t, err := time.ParseInLocation(timeLayout[:len(digits)], digits, zone)
	if err != nil {
		return time.Time{}, fmt.Errorf("%.40q: no such date or time of day", text)
	}
	return t, nil
}

func parseZone(text string) *time.Location {
	if offset, ok := zoneOffsets[strings.ToUpper(text)]; ok {
		text = offset
	}
	for _, layout := range []string{"-0700", "-07:00", "-07"} {
		if t, err := time.ParseInLocation(layout, text, time.UTC); err == nil {
			return t.Location()
		}
	}
	return nil
}
