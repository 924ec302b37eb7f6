package rtsp_test

import (
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"slwcache/internal/lab/rtsplab"
)

// scripted puts a script in the place of a rig's origin.
func (w *world) scripted(s *rtsplab.Script) *rig {
	r := w.rig(tv{}, options{})
	l, err := r.origin.host.Listen("tcp", ":554")
	w.must(err)
	w.Cleanup(func() { l.Close() })
	s.SDP = "m=video 0 RTP/AVP 96\na=rtpmap:96 H264/90000\na=control:v\nm=audio 0 RTP/AVP 0\na=control:a\nm=audio 0 RTP/AVP 99\n"
	go s.Serve(l)
	return r
}

func TestColdStartDescribesOnceAsTheViewerDid(t *testing.T) {
	virtual(t, func(w *world) {
		s := &rtsplab.Script{Quirk: func(c *rtsplab.Call) bool { return c.Get("User-Agent") != "Box/1" && c.Answer(403) }}
		r := w.scripted(s)
		v := r.dial("")
		v.expect(200, "DESCRIBE", "User-Agent: Box/1")
		v.Tracks = []string{v.URL + "/trackID=0"}
		_, err := v.SetUp(0, v.transport(0))
		w.must(err)
		v.expect(502, "PLAY") // the script sends no picture
		if described, played := s.Calls(base.Describe), s.Calls(base.Play); len(described) != 1 || played[0].Connection != 1 {
			w.Errorf("%d DESCRIBEs, and PLAY on connection %d", len(described), played[0].Connection)
		}
		r.dial("").expect(403, "DESCRIBE", "User-Agent: Other/1")
		r.warns("origin_flaw")
	})
}

func TestConnectionThatDescribedIsNotKeptForLong(t *testing.T) {
	virtual(t, func(w *world) {
		s := &rtsplab.Script{}
		w.scripted(s).dial("").expect(200, "DESCRIBE")
		time.Sleep(12 * time.Second)
		if s.Calls(base.Describe)[0].Send("\r\n") {
			w.Error("it is still open")
		}
	})
}

func TestOriginsRefusalToPlayIsLogged(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.scripted(&rtsplab.Script{Quirk: func(c *rtsplab.Call) bool { return c.Method == base.Setup && c.Answer(453) }})
		r.open("").expect(453, "PLAY")
		if r.log.count("SETUP with 453 Not Enough Bandwidth") != 1 {
			w.Error("the log does not say why")
		}
	})
}
