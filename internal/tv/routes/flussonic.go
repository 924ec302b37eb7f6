package routes

import (
	"regexp"
	"strconv"
)

var (
	// index-START-DURATION.m3u8, where the duration may be "now".
	span = regexp.MustCompile(`^(?:index|archive|video|mono)-(\d{1,12})-(\d{1,9}|now)\.(m3u8|ts)$`)
	// timeshift_abs-START.ts and timeshift_rel-SECONDS.m3u8.
	timeshift = regexp.MustCompile(`^timeshift_(abs|rel)-(\d{1,12})\.(m3u8|ts)$`)

	plainNames = map[string]string{"m3u8": hlsName, "ts": streamName}
)

// flussonic turns a file name by which Flussonic serves the past into our name and query. For any other both are "".
func flussonic(name string) (plain, query string) {
	if m := timeshift.FindStringSubmatch(name); m != nil && m[1] == "rel" {
		return plainNames[m[3]], "shift=" + m[2]
	} else if m != nil {
		return plainNames[m[3]], "utc=" + m[2]
	}
	m := span.FindStringSubmatch(name)
	if m == nil {
		return "", ""
	}
	query = "utc=" + m[1]
	start, _ := strconv.ParseInt(m[1], 10, 64) // the pattern has bounded it
	if seconds, err := strconv.ParseInt(m[2], 10, 64); err == nil {
		query += "&utcend=" + strconv.FormatInt(start+seconds, 10)
	}
	return plainNames[m[3]], query
}
