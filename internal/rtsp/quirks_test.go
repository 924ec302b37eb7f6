package rtsp_test

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/headers"
	"github.com/pion/rtcp"

	"slwcache/internal/rtsp"
)

func TestTransportsAsPlayersOfferThem(t *testing.T) {
	type offer struct {
		list, answer string
		bare         bool
	}
	each(t, map[string]offer{
		"MP2T first": {
			list:   "MP2T/RTP/TCP;unicast;interleaved=0-1,MP2T/TCP;unicast;interleaved=0-1,RTP/AVP/TCP;unicast;interleaved=0-1,MP2T/RTP/UDP;unicast;PORTS",
			answer: "RTP/AVP/TCP;",
		},
		"only MP2T/RTP/TCP": {list: "MP2T/RTP/TCP;unicast;destination=192.0.2.1;interleaved=0-1;mode=PLAY", answer: "MP2T/RTP/TCP;"},
		"only MP2T/RTP/UDP": {list: "MP2T/RTP/UDP;unicast;PORTS", answer: "MP2T/RTP/UDP;"},
		"bare over TCP":     {"MP2T/TCP;unicast;interleaved=0-1", "MP2T/TCP;", true},
		"bare over UDP":     {"RAW/RAW/UDP;unicast;PORTS", "RAW/RAW/UDP;", true},
		"multicast first":   {list: "RTP/AVP;multicast, x-real-rdt/udp;client_port=1, rtp/avp/tcp;interleaved=0", answer: "RTP/AVP/TCP;"},
		"stray bytes":       {list: "\xf0\x9f\x01RTP/AVP/UDP;unicast;PORTS", answer: "RTP/AVP;"},
	}, func(w *world, c offer) {
		for _, s := range []*station{w.tunedStation(nil, tapeMemory), w.proxiedStation()} {
			b := s.box(s.path)
			b.bare = c.bare
			b.offer(strings.ReplaceAll(c.list, "PORTS", b.ports()))
			b.URL = strings.Replace(b.URL, s.path, "/stream=0", 1) // as VLC does without live555
			if shown := b.playFor(time.Second).pictures(0); len(shown) != 1 || !strings.HasPrefix(b.given, c.answer) {
				w.Errorf("it is given %q, and shows %v", b.given, shown)
			}
		}
	})
}

func TestOtherMediaPlayForAViewerThatPrefersMP2T(t *testing.T) {
	virtual(t, func(w *world) {
		v := w.rig(tv{}, options{}).dial("")
		v.expect(461, "SETUP", "transport: MP2T/RTP/TCP;unicast;interleaved=0-1")
		w.must(v.Describe())
		for i := range v.Tracks {
			_, err := v.SetUp(i, strings.Replace(v.transport(i), " ", " MP2T/RTP/TCP;unicast,MP2T/TCP;unicast,", 1))
			w.must(err)
		}
		v.play().playsOn(5)
	})
}

func receiverReport(w *world) []byte {
	raw, err := (&rtcp.ReceiverReport{SSRC: 1}).Marshal()
	w.must(err)
	return raw
}

func TestASilentPauseIsResumed(t *testing.T) {
	bothStations(t, func(w *world, s *station) {
		b := s.watch("").playFor(time.Second)
		paused := s.now()
		b.expect(200, "PAUSE")
		if !w.udp { // as VLC does
			_, err := b.conn.Write(append([]byte{'$', 1, 0, 8}, receiverReport(w)...))
			w.must(err)
		}
		time.Sleep(65 * time.Second)
		if shown := b.playFor(time.Second).pictures(0); shown[len(shown)-1].last < paused || shown[len(shown)-1].last > paused+25+group {
			w.Errorf("it shows %v", shown)
		}
	})
}

func TestAViewerThatSendsNoRequestsStaysWhileItIsThere(t *testing.T) {
	bothTransports(t, func(w *world) {
		s := w.tunedStation(nil, tapeMemory)
		b := s.watch("").playFor(0)
		var given headers.Transport
		w.must(given.Unmarshal(base.HeaderValue{b.given}))
		for range 14 {
			if time.Sleep(5 * time.Second); w.udp {
				_, err := b.rtcp.WriteTo(receiverReport(w), &net.UDPAddr{IP: s.Addr().(*net.TCPAddr).IP, Port: given.ServerPorts[1]})
				w.must(err)
			}
		}
		b.expect(200, "PAUSE")
		if shown := b.pictures(0); len(shown) != 1 || !near(shown[0].last, s.now()-group) {
			w.Errorf("it shows %v at %d", shown, s.now())
		}
	})
}

func TestATunnelOutlastsAPauseAndManyRequests(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{}, options{Config: rtsp.Config{ClientTimeout: time.Second}})
		u := &base.URL{Scheme: "rtsp", Host: r.Addr().String(), Path: tvPath}
		c := &gortsplib.Client{Scheme: u.Scheme, Host: u.Host, Tunnel: gortsplib.TunnelHTTP, DialContext: w.host().DialContext, UserAgent: strings.Repeat("x", 1500)}
		w.must(c.Start())
		desc, _, err := c.Describe(u)
		w.must(err)
		w.must(c.SetupAll(desc.BaseURL, desc.Medias))
		for i := range 12 {
			_, err = c.Play(nil)
			w.must(err)
			time.Sleep(frames(2))
			_, err = c.Pause()
			if w.must(err); i == 0 {
				time.Sleep(7 * time.Second)
			}
		}
		c.Close()
		if time.Sleep(time.Second); r.log.count("refused") != 0 {
			w.Error("a refusal is logged")
		}
	})
}

func TestAbandonedSessionsEnd(t *testing.T) {
	virtual(t, func(w *world) {
		w.udp = true
		r := w.rig(tv{}, options{Config: rtsp.Config{ClientTimeout: time.Second}})
		r.open("")
		r.open("").play()
		if time.Sleep(8 * time.Second); r.Stats().Sessions != 0 {
			w.Errorf("%d sessions are left", r.Stats().Sessions)
		}
	})
}

func TestABoxThatChangesChannelOnTheSamePortsGetsOnlyTheNewOne(t *testing.T) {
	virtual(t, func(w *world) {
		s := w.tunedStation(nil, tapeMemory)
		old := s.box("/tv/radio")
		old.bare = true
		transport := "MP2T/UDP;unicast;" + old.ports()
		old.offer(transport).playFor(time.Second)
		s.box(s.path).offer(transport).playFor(time.Second)
		if n := s.Stats().Sessions; n != 1 || !old.ended() {
			w.Errorf("%d sessions", n)
		}
	})
}

func TestKeepAlivesAndRequiredOptions(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{}, options{})
		for _, v := range []*viewer{r.dial(""), r.open("").play().viewer} {
			for _, method := range []base.Method{"SET_PARAMETER", "GET_PARAMETER", "OPTIONS"} {
				v.expect(200, method)
				if res := v.request(method, "*"); res.StatusCode != base.StatusOK {
					w.Errorf("%s *: %d", method, res.StatusCode)
				}
			}
			for _, method := range []base.Method{"OPTIONS", "DESCRIBE", "SETUP", "PAUSE", "TEARDOWN"} {
				if got := v.expect(551, method, "require: a.b, play.scale", "proxy-require: c").Header["Unsupported"]; len(got) != 1 || got[0] != "a.b, c" {
					w.Errorf("Unsupported: %q", got)
				}
			}
			v.expect(200, "OPTIONS", "require: play.basic")
			if v.Session != "" {
				run{viewer: v}.playsOn(10)
			}
		}
	})
}

func TestEveryRefusalIsLoggedWithItsCause(t *testing.T) {
	virtual(t, func(w *world) {
		r := w.rig(tv{}, options{})
		for range 30 {
			r.dial("").expect(551, "OPTIONS", "require: teleport")
		}
		r.dial("").expect(461, "SETUP", "transport: RTP/AVP;multicast")
		r.dial("").expect(454, "PLAY")
		r.dial("").expect(454, "PLAY", "session: 1")
		r.dial("").expect(501, "RECORD")
		r.dial("/trackID=7").expect(400, "SETUP", "transport: RTP/AVP/TCP")
		r.open("").expect(457, "PLAY", "range: smpte=0:10:00-")
		_, err := io.WriteString(r.dial("").conn, "DESCRIBE rtsp://ann:secret@a:b:c/%zz RTSP/1.0\r\n\r\n")
		w.must(err)
		time.Sleep(time.Second)
		for cause, want := range map[string]int{
			"teleport": 10, "multicast": 1, "names no session": 1, "session not found": 1, "not implemented": 1,
			"media not found": 1, "smpte": 1, "malformed": 1, "secret": 0,
		} {
			if got := r.log.count(cause); got != want {
				w.Errorf("%d lines say %q, want %d", got, cause, want)
			}
		}
	})
}
