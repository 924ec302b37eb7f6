package share

import (
	"context"
	"maps"
	"net/http"
	"net/http/httptrace"
	"net/textproto"

	"slwcache/internal/web/httpcache"
)

// maxInterim bounds the 1xx responses that wait for a viewer. Further ones are dropped.
const maxInterim = 4

// interim is a 1xx response. It goes only to the request that caused it, and is never kept.
type interim struct {
	status int
	header http.Header
}

// hearInterim returns a context whose request leaves its 1xx responses with the fetch.
func (f *fetch) hearInterim(ctx context.Context) context.Context {
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{Got1xxResponse: func(status int, h textproto.MIMEHeader) error {
		select {
		case f.interim <- interim{status, httpcache.EndToEnd(http.Header(h))}:
		default:
		}
		return nil
	}})
}

// awaitHead reports whether the fetch has its answer before q's viewer goes.
func (f *fetch) awaitHead(w http.ResponseWriter, q *Request) bool {
	var early chan interim
	if q.started == f && q.ProtoAtLeast(1, 1) {
		early = f.interim
	}
	for {
		select {
		case i := <-early:
			h := w.Header()
			own := maps.Clone(h)
			maps.Copy(h, i.header)
			w.WriteHeader(i.status)
			clear(h)
			maps.Copy(h, own)
		case <-f.headed:
			if len(early) == 0 {
				return true
			}
		case <-q.Context().Done():
			return false
		}
	}
}

// finalOnly is for a client of HTTP/1.0, which would take a 1xx for its answer.
type finalOnly struct{ http.ResponseWriter }

func (w finalOnly) WriteHeader(status int) {
	if status >= http.StatusOK {
		w.ResponseWriter.WriteHeader(status)
	}
}

func (w finalOnly) Unwrap() http.ResponseWriter { return w.ResponseWriter }
