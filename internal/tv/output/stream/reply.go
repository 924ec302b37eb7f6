package stream

import (
	"cmp"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
	"unicode"

	"slwcache/internal/icy"
	"slwcache/internal/tv/tape"
	"slwcache/internal/tv/tuner"
	"slwcache/internal/web/server"
)

// stallTimeout is for HTTP/2, where a viewer may stop reading while its connection goes on.
const stallTimeout = 30 * time.Second

// reply is the body that one viewer is sent.
type reply struct {
	w           io.Writer
	control     *http.ResponseController
	multiplexed bool
	batch       io.LimitedReader
}

// begin sends the header. A reply that is to end has chunks: ffmpeg takes a bare close for an error.
func begin(w http.ResponseWriter, r *http.Request, c *tuner.Channel, reader *tape.Reader, ends bool) *reply {
	out, h := &reply{w: w, control: http.NewResponseController(w), multiplexed: r.ProtoMajor > 1}, w.Header()
	kind := contentType(reader)
	h.Set("Content-Type", kind)
	h.Set("Accept-Ranges", "none")
	if !out.multiplexed && !ends {
		h.Set("Transfer-Encoding", "identity") // chunks would need copies, and some set-top boxes cannot read them
	}
	if strings.HasPrefix(kind, "audio/") {
		if name := c.Listing().Name; name != "" {
			h.Set("Icy-Name", strings.Join(strings.FieldsFunc(name, unicode.IsControl), " "))
		}
		if r.Header.Get(icy.Wanted) == "1" {
			h.Set(icy.Interval, strconv.Itoa(icy.DefaultInterval))
			out.w = icy.WithMetadata(w, icy.DefaultInterval, func() string {
				if title := c.Title(); title != "" && !reader.Shifted { // past titles are not kept
					return icy.Block(title)
				}
				return ""
			})
		}
	}
	w.WriteHeader(http.StatusOK)
	_ = out.control.Flush() // the next write fails too
	return out
}

// contentType tells by the first packet or frame.
func contentType(reader *tape.Reader) string {
	var first [2]byte
	switch reader.Peek(first[:]); {
	case first[0] != 0xff:
		return "video/mp2t"
	case first[1]&0xf6 == 0xf0:
		return "audio/aac"
	}
	return "audio/mpeg"
}

// send needs no copy if the connection is plain HTTP/1: see server.Body.
func (r *reply) send(from *tape.Reader, n int64) (int64, error) {
	if r.multiplexed {
		_ = r.control.SetWriteDeadline(time.Now().Add(stallTimeout)) // it works without
		defer r.control.SetWriteDeadline(time.Time{})                //nolint:errcheck // likewise
	}
	r.batch = io.LimitedReader{R: from, N: n}
	sent, err := server.Copy(r.w, &r.batch)
	return sent, cmp.Or(err, r.control.Flush())
}
