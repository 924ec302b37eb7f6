package rewind

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"slwcache/internal/tv/catchup"
	"slwcache/internal/web/origin"
	"slwcache/internal/web/share"
)

// breaksParameter is what a rendition adds to its discontinuity numbers. Only we write it, beside a shift.
const breaksParameter = "slwcache_breaks"

// ask is a viewer's request for the past.
type ask struct {
	catchup.Shift
	err    error // if it is malformed, though the origin may understand it
	breaks uint64
	asked  string // its parameters
	rest   string // the origin's own
}

func (a *ask) live() bool { return a.err == nil && a.Shift == catchup.Shift{} }

// askOf returns nil unless a request is for the past.
func (h *Handler) askOf(q *share.Request) *ask {
	name := catchup.Name(q.URL.RawQuery)
	if name == "" || q.Site.Ignores(name) { // the admin has said that it chooses no content
		return nil
	}
	a := &ask{}
	a.asked, a.rest = catchup.Split(q.URL.RawQuery)
	a.Shift, _, a.err = catchup.Parse(a.asked, h.cfg.Zone)
	// A viewer who is intercepted has not chosen us, and may be speaking to the site.
	if q.Site.Intercepted() && (a.err != nil || a.live() || catchup.Ambiguous(a.asked)) {
		return nil
	}
	for field := range strings.SplitSeq(a.rest, "&") {
		name, value, _ := strings.Cut(field, "=")
		if name != catchup.UntilParameter && name != breaksParameter {
			continue
		}
		switch n, err := strconv.ParseUint(value, 10, 40); {
		case err != nil:
			a.err = fmt.Errorf("%s=%.40q is not a number", name, value)
		case name == breaksParameter:
			a.breaks = n
		case a.Back > 0:
			a.To, a.asked = time.Unix(int64(n), 0), a.asked+"&"+field
		}
	}
	a.rest = origin.Without(a.rest, func(name string) bool { return name == catchup.UntilParameter || name == breaksParameter })
	return a
}

// own returns the parameters that a redirect must keep.
func (a *ask) own(position string) string {
	if a.breaks > 0 {
		return position + "&" + breaksParameter + "=" + strconv.FormatUint(a.breaks, 10)
	}
	return position
}

// distance returns how far behind live the position is, or a long way if that is not known.
func (a *ask) distance(now time.Time) time.Duration {
	switch {
	case a.Back > 0:
		return a.Back
	case !a.From.IsZero():
		return now.Sub(a.From).Abs()
	}
	return maxShift
}
