package endless

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"slwcache/internal/front"
	"slwcache/internal/tv/tape"
	"slwcache/internal/web/httpcache"
	"slwcache/internal/web/origin"
	"slwcache/internal/web/server"
)

// Visit is one viewer's request. It may Join a stream. If not, it goes to the origin, whose answer it may Relay.
// An error from either means that the reply has been cut.
type Visit struct {
	Hub     *Hub
	Request *origin.Request
	// Video says that the URL has the look of that, so that even bytes of no known format may be shared.
	Video bool
	// Leads has others for the same URL wait a little for the origin's answer to this request.
	Leads bool
	// Passed is told when Relay leaves the viewer on a connection of its own.
	Passed func()
	// Whole, if not nil, is offered a body that has ended after all, before any viewer sees its end.
	Whole func(body io.Reader, length int64)
	// Counted, if not nil, is given the counts of a body that never was a channel.
	Counted func(front.Counts)
	// Joined is set once it follows a stream that another has begun.
	Joined bool

	done func()
}

// login is all that an origin may judge a viewer by.
func login(q *origin.Request) string {
	return q.Host + " " + q.URL.RequestURI() + " " + strings.Join(q.Header["Cookie"], ";")
}

// Join serves the viewer from a stream, if it need not ask the origin. If it must, the caller must call End.
func (v *Visit) Join(w http.ResponseWriter) (served bool, err error) {
	h, q := v.Hub, v.Request
	s := v.find()
	if s == nil || !s.response.Suits(&q.Request) {
		return false, nil
	}
	if !s.storable {
		s.outlast(q.Context())
	}
	h.mu.Lock()
	accepted, live, young := s.accepts(login(q)), s.live(), s.young()
	h.mu.Unlock()
	if accepted && (live || young) {
		if viewer := s.admit(q, live); viewer != nil {
			return true, v.serve(w, viewer, s.response.Header, s.closes)
		}
	}
	v.done = s.doubt(login(q))
	return false, nil
}

func (v *Visit) serve(w http.ResponseWriter, viewer *viewer, header http.Header, closes bool) error {
	v.End()
	v.Joined = true
	return viewer.follow(newOutput(w, v.Request, header, closes, viewer.stream.title), 0)
}

// find waits for a stream that is expected. With none, others wait for this request.
func (v *Visit) find() *stream {
	h, key := v.Hub, v.Request.Key
	h.mu.Lock()
	defer h.mu.Unlock()
	if known := h.expected[key]; known != nil {
		h.mu.Unlock()
		<-known
		h.mu.Lock()
	} else if v.Leads && asksForMedia(v.Request) {
		v.done = h.expect(key)
	}
	return h.streams[key]
}

// asksForMedia leaves out what browsers ask for with a type in mind.
func asksForMedia(q *origin.Request) bool {
	accept := q.Header.Get("Accept")
	return accept == "" || strings.HasPrefix(accept, "*/*") || strings.HasPrefix(accept, "audio/") || strings.HasPrefix(accept, "video/")
}

// End says that the origin has answered, or will not. It may be called again.
func (v *Visit) End() {
	if v.done != nil {
		v.done()
		v.done = nil
	}
}

// Relay answers the viewer after the origin has, and reports whether it has taken the response and its body over.
func (v *Visit) Relay(w http.ResponseWriter, resp *http.Response) (taken bool, err error) {
	h, q := v.Hub, v.Request
	defer v.End()
	h.mu.Lock()
	s := h.streams[q.Key]
	// An origin that allows one connection for a login refuses a second, as it should.
	crowded := s != nil && resp.StatusCode >= http.StatusBadRequest && resp.StatusCode != http.StatusNotFound && resp.StatusCode != http.StatusGone &&
		s.login == login(q) && s.paced && !validated(s.response.Header)
	h.mu.Unlock()
	if crowded && s.response.Suits(&q.Request) {
		if viewer := s.admit(q, true); viewer != nil {
			_ = resp.Body.Close()
			return true, v.serve(w, viewer, s.response.Header, s.closes)
		}
	}
	if !Takes(q, resp, v.Video) {
		if Unbounded(resp) && (slices.Contains(headedTypes, httpcache.MediaType(resp.Header)) || isRadio(resp.Header)) {
			h.cfg.Warn("stream_alone", "an endless stream from "+q.Site.Name+" is not shared: it is private, sets a cookie, or is not MPEG-TS, MP3 or AAC", "")
		}
		return false, nil
	}
	src := h.newSource(resp)
	if s != nil {
		return true, v.compare(w, s, src)
	}
	return true, v.begin(w, src)
}

// compare hangs up if the origin sends the viewer what a stream has.
func (v *Visit) compare(w http.ResponseWriter, s *stream, src *source) error {
	q := v.Request
	defer src.follow(q.Context())()
	verdict, _ := s.judge(q.Context(), src, login(q))
	v.Hub.mu.Lock()
	young := s.young()
	v.Hub.mu.Unlock()
	if verdict == sameBroadcast || verdict == sameOpening && young {
		if viewer := s.admit(q, verdict == sameBroadcast); viewer != nil {
			src.close()
			return v.serve(w, viewer, src.header, src.closes)
		}
	}
	if state, _ := s.tape.State(); verdict != sameBroadcast && state.Format.Joinable() && state.Ended == nil {
		v.Hub.cfg.Warn("stream_differs", "video without a length from "+q.Site.Name+" is not shared: the origin begins it anew for a later viewer, or sends other bytes", "")
	}
	return v.pass(newOutput(w, q, src.header, src.closes, src.title), src)
}

// begin starts a stream. Unless the URL is video's, the first bytes must show that it is worth sharing.
func (v *Visit) begin(w http.ResponseWriter, src *source) error {
	q := v.Request
	unfollow := src.follow(q.Context())
	defer unfollow()
	out := newOutput(w, q, src.header, src.closes, src.title)
	var seen []byte
	if !v.Video {
		var err error
		if seen, err = sniff(out, src); err != nil || !tape.Sniff(seen).Joinable() {
			return v.pass(out, src)
		}
	}
	viewer := v.Hub.start(v, src, seen)
	if viewer == nil {
		return v.pass(out, src)
	}
	unfollow()
	v.End()
	out.title = viewer.stream.title
	return viewer.follow(out, int64(len(seen)))
}

// sniff sends the first bytes on as they come, until they tell their format.
func sniff(out *output, src *source) ([]byte, error) {
	var seen bytes.Buffer
	chunk := make([]byte, tape.SniffBytes)
	for tape.Sniff(seen.Bytes()) == tape.Unknown {
		n, err := src.Read(chunk)
		seen.Write(chunk[:n])
		if _, failed := out.Write(chunk[:n]); failed != nil || err != nil {
			return nil, errors.Join(failed, err)
		}
	}
	return seen.Bytes(), nil
}

// pass leaves the viewer on its own connection.
func (v *Visit) pass(out *output, src *source) error {
	defer src.close()
	v.End()
	v.Passed()
	_, err := server.Copy(out, src)
	return err
}

// shared returns what others may have of the answer to q.
func shared(q *origin.Request, header http.Header, now time.Time) httpcache.Response {
	r := httpcache.NewResponse(&q.Request, &http.Response{StatusCode: http.StatusOK, Header: header}, now)
	q.Site.TakeCookies(r.Header)
	return r
}
