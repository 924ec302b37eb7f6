package catchup

import (
	"strconv"
	"time"
)

// UntilParameter carries the end of a playseek that has become a fixed shift, in Unix seconds. Only we write it.
const UntilParameter = "slwcache_until"

// Fixed returns the parameters of a shift, with an end unless that is zero.
func Fixed(back time.Duration, until time.Time) string {
	asked := "shift=" + strconv.FormatFloat(max(back, time.Second).Seconds(), 'f', -1, 64) + "s"
	if !until.IsZero() {
		asked += "&" + UntilParameter + "=" + strconv.FormatInt(until.Unix(), 10)
	}
	return asked
}
