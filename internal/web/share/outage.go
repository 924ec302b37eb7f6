package share

import (
	"net/http"
	"strconv"
	"time"
)

// outageLife is how long an origin's word that it is overloaded answers for a URL.
const outageLife = time.Second

// outage is an origin's failure that is no one viewer's. It is replaced, never changed.
type outage struct {
	status   int
	until    time.Time // zero for a first failure that asked for no patience, which may be a slip
	tokens   string    // for a 429 or a 500, which may be one token's
	edge     string    // that has failed, if not the origin
	retry    []string
	cors     []string
	corsFrom string
}

// noteOutage spares an overloaded origin the requests of all but one viewer a second.
func (f *fetch) noteOutage(resp *http.Response) {
	var o *outage
	switch resp.StatusCode {
	case http.StatusTooManyRequests, http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		o = &outage{status: resp.StatusCode, edge: f.q.Edge, tokens: f.q.tokens(), retry: resp.Header["Retry-After"]}
		o.cors, o.corsFrom = resp.Header["Access-Control-Allow-Origin"], f.q.Header.Get("Origin")
	}
	f.index.Lock()
	f.overloaded = o != nil && (o.retry != nil || f.entry.Value.outage != nil)
	if f.overloaded {
		o.until = f.Now().Add(outageLife)
	}
	f.entry.Value.outage = o
	f.index.Unlock()
	if f.overloaded {
		f.Counters.warn("origin_overloaded", f.q.Site.Name+" answers with status "+strconv.Itoa(o.status)+
			"; it is asked once a second for each URL, and the other viewers get that status", "")
	}
}

func (o *outage) covers(q *Request, now time.Time) bool {
	return o != nil && now.Before(o.until) && o.edge == q.Edge && (o.status >= http.StatusBadGateway || o.tokens == q.tokens())
}

// answer repeats the status, but not the page, which may have been for the first asker's eyes.
func (o *outage) answer(w http.ResponseWriter, q *Request) {
	h := w.Header()
	h.Set("Cache-Control", "no-store")
	if o.retry != nil {
		h["Retry-After"] = o.retry
	}
	if len(o.cors) > 0 && (o.cors[0] == "*" || o.corsFrom == q.Header.Get("Origin")) {
		h["Access-Control-Allow-Origin"] = o.cors
	}
	http.Error(w, "slwcache: the origin has just answered with this status", o.status)
}
