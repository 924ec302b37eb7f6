package upstream_test

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"crypto/sha256"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/base"

	"slwcache/internal/lab/memnet"
	"slwcache/internal/lab/rtsplab"
	"slwcache/internal/lab/tslab"
	"slwcache/internal/rtsp/upstream"
)

type (
	script = rtsplab.Script
	call   = rtsplab.Call
)

const (
	video     = "m=video 0 RTP/AVP 96\na=rtpmap:96 H264/90000\na=control:v\n"
	sound     = "m=audio 0 RTP/AVP 0\na=control:a\n"
	ts        = "m=video 0 MP2T/AVP 33\n"
	frameTime = 40 * time.Millisecond
)

// world is a server and a client in virtual time.
type world struct {
	*testing.T
	network memnet.Network
	flaws   []string
}

func each[C any](t *testing.T, cases map[string]C, test func(*world, C)) {
	for name, c := range cases {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(&world{T: t}, c) }) })
	}
}

func (w *world) serve(ip string, s *script) {
	l, _ := w.network.Host(ip).Listen("tcp", ":554")
	w.Cleanup(func() { l.Close() })
	go s.Serve(l)
}

// watch plays from a server until the session ends.
func (w *world) watch(s *script) (got []upstream.Packet, err error) {
	s.SDP = cmp.Or(s.SDP, video)
	w.serve("10.0.0.1", s)
	u, _ := url.Parse("rtsp://ann:secret@10.0.0.1/tv?token=1")
	session, err := upstream.Describe(context.Background(), u, upstream.Config{Network: w.network.Host("10.0.0.2"), Flaw: func(text string) { w.flaws = append(w.flaws, text) }})
	if err != nil {
		return nil, err
	}
	if _, err = session.Play(context.Background(), "", func(p upstream.Packet) { got = append(got, p) }); err == nil {
		err = session.Wait(context.Background())
	}
	session.Close()
	return got, err
}

func picture(n int) []byte { return rtsplab.RTP(96, 1, uint16(n), uint32(n*3600), []byte{5, byte(n)}) }

// pictures sends 200, with something else after each.
func pictures(between func(c *call, n int)) func(*call) {
	return func(c *call) {
		for n := 0; n < 200 && c.Interleave(0, picture(n)); n++ {
			if between != nil {
				between(c, n)
			}
			time.Sleep(frameTime)
		}
	}
}

func (w *world) playsAll(s *script) {
	w.Helper()
	if s.Play == nil {
		s.Play = pictures(nil)
	}
	got, err := w.watch(s)
	if len(got) != 200 {
		w.Fatalf("%d of 200 pictures came, and then: %v", len(got), err)
	}
	for n, p := range got {
		if int(p.Payload[1]) != n || p.Timestamp != uint32(n*3600) || p.SequenceNumber != uint16(n) || p.Lost != 0 {
			w.Fatalf("picture %d is %+v", n, p)
		}
	}
}

var field = regexp.MustCompile(`(\w+)="?([^",]*)`)

// digest checks by RFC 7616. Each nonce is good for three requests, and each count for one.
func digest(algorithm, qop string, others ...string) func(*call) bool {
	sum := func(text string) string {
		if strings.HasPrefix(algorithm, "SHA-256") {
			return fmt.Sprintf("%x", sha256.Sum256([]byte(text)))
		}
		return fmt.Sprintf("%x", md5.Sum([]byte(text)))
	}
	used := 0
	return func(c *call) bool {
		f, nonce := map[string]string{}, fmt.Sprint("n", used/3)
		for _, m := range field.FindAllStringSubmatch(c.Get("Authorization"), -1) {
			f[m[1]] = m[2]
		}
		a1, a2, middle := sum("ann:a, b:secret"), string(c.Method)+":"+c.URL.String(), ""
		if strings.HasSuffix(algorithm, "-sess") {
			a1 = sum(a1 + ":" + f["nonce"] + ":" + f["cnonce"])
		}
		if qop == "auth-int" {
			a2 += ":" + sum("")
		}
		if qop != "" {
			middle = f["nc"] + ":" + f["cnonce"] + ":" + f["qop"] + ":"
		}
		right := f["response"] == sum(a1+":"+f["nonce"]+":"+middle+sum(a2)) && f["opaque"] == "o" && strings.Contains(qop, f["qop"])
		if right && f["nonce"] == nonce && (qop == "" || f["nc"] == fmt.Sprintf("%08x", used%3+1)) {
			used++
			return false
		}
		own := fmt.Sprintf(`Digest realm="a, b", nonce="%s", opaque="o", stale=%v, algorithm=%s`, nonce, right, algorithm)
		if qop != "" {
			own += `, qop="` + qop + `"`
		}
		return c.Answer(401, "WWW-Authenticate: "+strings.Join(others, "")+own)
	}
}

func TestLogins(t *testing.T) {
	each(t, map[string]func(*call) bool{
		"no qop":              digest("MD5", ""),
		"auth":                digest("MD5", "auth"),
		"a choice of qop":     digest("MD5", "auth-int, auth"),
		"auth-int":            digest("MD5", "auth-int"),
		"MD5-sess":            digest("MD5-sess", "auth"),
		"SHA-256":             digest("SHA-256", "auth"),
		"SHA-256-sess":        digest("SHA-256-sess", "auth"),
		"several in one line": digest("MD5", "auth", `Negotiate, Basic realm="x", Digest nonce="1", algorithm=SHA-1, `),
		"the first is a sham": digest("MD5", "auth", "Digest nonce=\"1\", algorithm=SHA-256\r\nWWW-Authenticate: "),
		"Basic": func(c *call) bool {
			return c.Get("Authorization") != "Basic YW5uOnNlY3JldA==" && c.Answer(401, `WWW-Authenticate: basic realm="x"`)
		},
	}, func(w *world, quirk func(*call) bool) {
		s := &script{Quirk: quirk}
		w.playsAll(s)
		if calls := s.Calls(base.Options); len(calls) < 8 {
			w.Errorf("%d keep-alives in 18 s, for a session that lives 4 s", len(calls))
		}
	})
}

func TestOddAnswers(t *testing.T) {
	once := func(method base.Method, quirk func(*call)) func(*call) bool {
		var done atomic.Bool
		return func(c *call) bool {
			now := c.Method == method && !done.Swap(true)
			if now {
				quirk(c)
			}
			return now
		}
	}
	each(t, map[string]func(*call) bool{
		"OPTIONS is refused":        func(c *call) bool { return c.Method == base.Options && c.Answer(501) },
		"keep-alives are ignored":   func(c *call) bool { return c.Method == base.Options && c.Get("Session") != "" },
		"it hangs up after OPTIONS": once(base.Options, func(c *call) { c.Answer(200); c.Close() }),
		"it hangs up while we wait": once(base.Setup, func(c *call) { c.Close() }),
		"busy at DESCRIBE":          once(base.Describe, func(c *call) { c.Answer(503) }),
		"busy at SETUP":             once(base.Setup, func(c *call) { c.Answer(503) }),
		"no Transport or Session":   once(base.Setup, func(c *call) { c.Answer(200) }),
		"loose syntax": once(base.Describe, func(c *call) {
			c.Send(fmt.Sprintf("\r\nRTSP/1.0 100 Continue\n\nRTSP/1.0 200\ncseq:77\nno colon\ncontent-length :\n %d\n\n%s\x00\r\n", len(video), video))
		}),
	}, func(w *world, quirk func(*call) bool) { w.playsAll(&script{Quirk: quirk}) })
}

func TestServersOwnRequestsCostNoFrame(t *testing.T) {
	each(t, map[string]base.StatusCode{"GET_PARAMETER": 200, "SET_PARAMETER": 200, "OPTIONS": 200, "ANNOUNCE": 200, "X_ODD": 501}, func(w *world, want base.StatusCode) {
		s := &script{Play: pictures(func(c *call, n int) {
			if n%50 == 0 {
				c.Send(strings.Split(w.Name(), "/")[1] + " * RTSP/1.0\r\nCSeq: 9\r\nContent-Length: 4\r\n\r\n$$$$")
			}
		})}
		w.playsAll(s)
		if got := s.Answers(); len(got) != 4 || got[0].StatusCode != want || got[0].Header["CSeq"][0] != "9" {
			w.Errorf("the server was answered %v", got)
		}
	})
}

func TestRedirects(t *testing.T) {
	const there = "Location: rtsp://10.0.0.3/edge"
	each(t, map[string]base.Method{"OPTIONS": base.Options, "DESCRIBE": base.Describe, "SETUP": base.Setup, "PLAY": base.Play, "later": ""}, func(w *world, method base.Method) {
		edge := &script{SDP: video, Play: pictures(nil)}
		w.serve("10.0.0.3", edge)
		w.playsAll(&script{Quirk: func(c *call) bool { return (c.Method == method || method == base.Options) && c.Answer(302, there) }, Play: func(c *call) {
			c.Send("REDIRECT rtsp://10.0.0.1/tv RTSP/1.0\r\nCSeq: 1\r\n" + there + "\r\n\r\n")
		}})
		if got := edge.Calls(base.Setup)[0].URL.String(); got != "rtsp://10.0.0.3/edge/v" {
			w.Error("it sets up ", got)
		}
	})
}

func TestWhereALoginGoes(t *testing.T) {
	type redirect struct {
		method base.Method
		host   string
		goes   bool
	}
	each(t, map[string]redirect{
		"from DESCRIBE":        {base.Describe, "10.0.0.3", true},
		"from SETUP":           {base.Setup, "10.0.0.3", false},
		"from PLAY":            {base.Play, "10.0.0.3", false},
		"within the same host": {base.Setup, "10.0.0.1", true},
	}, func(w *world, r redirect) {
		check := digest("MD5", "auth")
		w.serve("10.0.0.3", &script{SDP: video, Quirk: check, Play: pictures(nil)})
		got, err := w.watch(&script{Play: pictures(nil), Quirk: func(c *call) bool {
			if strings.HasPrefix(c.URL.Path, "/edge") {
				return check(c)
			}
			return c.Method == r.method && c.Answer(302, "Location: rtsp://"+r.host+"/edge")
		}})
		if (len(got) == 200) != r.goes || strings.Contains(err.Error(), "wants a login") == r.goes {
			w.Errorf("%d pictures came, and then: %v", len(got), err)
		}
	})
}

func TestServerThatIsParticular(t *testing.T) {
	each(t, map[string]*script{
		"it names its session early": {Quirk: func(c *call) bool {
			if c.Method == base.Options {
				return c.Answer(200, "Session: early;timeout=60")
			}
			return c.Method == base.Setup && c.Get("Session") != "early" && c.Answer(454)
		}},
		"it is behind a NAT": {SDP: strings.Replace(video, "control:v", "control:rtsp://192.168.0.9:8554/tv/v", 1), Quirk: func(c *call) bool {
			return c.URL.Host != "10.0.0.1" && c.Answer(404)
		}},
	}, (*world).playsAll)
}

func TestUnansweredKeepAlivesComeInTime(t *testing.T) {
	each(t, map[string]base.Method{"OPTIONS": base.Options}, func(w *world, method base.Method) {
		s := &script{Quirk: func(c *call) bool { return c.Method == method && c.Get("Session") != "" }}
		w.playsAll(s)
		if calls := s.Calls(method); len(calls) < 6 {
			w.Errorf("%d keep-alives in 18 s, for a session that lives 4 s", len(calls))
		}
	})
}

// only takes one transport, and gives the port that the client has named.
func only(transport string, refuse func(*call) bool, port *atomic.Int64) func(*call) bool {
	return func(c *call) bool {
		if c.Method != base.Setup {
			return false
		}
		if !strings.HasPrefix(c.Get("Transport"), transport+";") {
			return refuse(c)
		}
		var number int64
		_, _ = fmt.Sscanf(c.Get("Transport"), transport+";unicast;client_port=%d", &number)
		port.Store(number)
		return c.Answer(200, "Session: 1", "Transport: "+c.Get("Transport")+";server_port=7000-7001")
	}
}

func unsupported(c *call) bool { return c.Answer(461) }

func (w *world) sender(ip string, port *atomic.Int64) func([]byte) {
	socket, _ := w.network.Host(ip).ListenPacket("udp", ":0")
	return func(p []byte) {
		_, _ = socket.WriteTo(p, &net.UDPAddr{IP: net.IPv4(10, 0, 0, 2), Port: int(port.Load())})
	}
}

func TestTransportsOfMPEGTS(t *testing.T) {
	type way struct {
		name   string
		size   int // of each piece
		refuse func(*call) bool
	}
	each(t, map[string]way{
		"RTP in TCP":        {"MP2T/RTP/TCP", 1316, unsupported},
		"RTP in UDP":        {"MP2T/RTP/UDP", 1316, func(c *call) bool { return c.Answer(400) }},
		"after a hang-up":   {"RTP/AVP", 1316, func(c *call) bool { return c.Close() == nil }},
		"after a multicast": {"RTP/AVP/UDP", 1316, func(c *call) bool { return c.Answer(200, "Session: 2", "Transport: RTP/AVP;multicast") }},
		"bare in frames":    {"MP2T/TCP", 1000, unsupported},
		"bare in TCP":       {"MP2T/TCP", 188, unsupported},
		"bare in UDP":       {"MP2T/UDP", 1316, unsupported},
	}, func(w *world, way way) {
		var port atomic.Int64
		want, udp := tslab.Signal{}.Frames(0, 20), w.sender("10.0.0.1", &port)
		packets, err := w.watch(&script{SDP: ts, Quirk: only(way.name, way.refuse, &port), Play: func(c *call) {
			for n, piece := range slices.Collect(slices.Chunk(want, way.size)) {
				if strings.Contains(way.name, "RTP") {
					piece = rtsplab.RTP(33, 1, uint16(n), 0, piece)
				}
				switch {
				case port.Load() != 0:
					udp(piece)
				case way.size == 188:
					c.Send(string(piece))
				default:
					c.Interleave(0, piece)
				}
			}
		}})
		var got []byte
		for _, p := range packets {
			got = append(got, p.Payload...)
		}
		if !bytes.Equal(got, want) {
			w.Errorf("%d bytes came for %d, and then: %v", len(got), len(want), err)
		}
	})
}

func TestDatagramsAreOrderedAndOnlyTheServers(t *testing.T) {
	each(t, map[string]string{"another port": "10.0.0.1", "another address": "10.0.0.9"}, func(w *world, from string) {
		var port atomic.Int64
		server, stranger := w.sender(from, &port), w.sender("10.0.0.8", &port)
		w.playsAll(&script{Quirk: only("RTP/AVP", unsupported, &port), Play: func(*call) {
			stranger(picture(7))
			time.Sleep(2 * time.Second)
			for n := 0; n < 200; n += 4 {
				for _, i := range []int{0, 2, 1, 1, 3} {
					server(picture(n + i))
				}
				stranger(rtsplab.RTP(96, 1, uint16(n+4), 0, []byte{0, 0}))
			}
		}})
	})
}

func TestTrackGoesOnFromANewBase(t *testing.T) {
	type source struct {
		ssrc, stamp uint32
		sequence    uint16
	}
	each(t, map[string]source{"all is new": {2, 0xc000_0000, 50000}, "a new SSRC": {2, 0, 7}, "ahead": {1, 1e8, 0}, "back": {1, 0xf000_0000, 40000}}, func(w *world, next source) {
		w.playsAll(&script{Play: func(c *call) {
			for n, from := 0, (source{ssrc: 1}); n < 200; n++ {
				if n == 100 {
					from = next
				}
				c.Interleave(0, rtsplab.RTP(96, from.ssrc, from.sequence+uint16(n), from.stamp+uint32(n*3600), []byte{5, byte(n)}))
				if n == 100 && next.ssrc != 1 {
					c.Interleave(0, picture(100)) // a straggler
				}
				time.Sleep(frameTime)
			}
		}})
	})
}

func TestRefusedTrackIsLeftOut(t *testing.T) {
	each(t, map[string]string{"first": sound + video, "last": video + sound}, func(w *world, sdp string) {
		w.playsAll(&script{SDP: sdp, Quirk: func(c *call) bool {
			if c.Method == base.Setup && strings.HasSuffix(c.URL.String(), "/a") {
				return c.Answer(404)
			}
			return c.Method == base.Setup && c.Answer(200, "Session: 1", "Transport: RTP/AVP/TCP;interleaved=0")
		}})
		if len(w.flaws) != 1 || !strings.Contains(w.flaws[0], "SETUP with 404") {
			w.Errorf("it says %q", w.flaws)
		}
	})
}

func TestFailuresSayWhy(t *testing.T) {
	each(t, map[string]*script{
		"does not accept the login":  {Quirk: func(c *call) bool { return c.Answer(401, `WWW-Authenticate: Digest nonce="1", stale=true`) }},
		"neither Basic nor Digest":   {Quirk: func(c *call) bool { return c.Answer(401, "WWW-Authenticate: NTLM") }},
		"no other unicast transport": {Quirk: only("", unsupported, nil)},
		"redirects more than 8":      {Quirk: func(c *call) bool { return c.Answer(301, "Location: /tv") }},
		"no RTSP URL":                {Quirk: func(c *call) bool { return c.Answer(302, "Location: http://ann:secret@10.0.0.1/") }},
		"speaks HTTP":                {Quirk: func(c *call) bool { return c.Send("HTTP/1.1 400 Bad Request\r\n\r\n") }},
		"no answer in 10s":           {Quirk: func(*call) bool { return true }},
		"body of over":               {Quirk: func(c *call) bool { return c.Answer(200, "Content-Length: 99999999999999999999") }},
		"DESCRIBE with 503":          {Quirk: func(c *call) bool { return c.Answer(503) }},
		"describes no media":         {SDP: "v=0\n"},
		"sent nothing for 10s":       {},
		"hung up":                    {Play: func(c *call) { c.Close() }},
	}, func(w *world, s *script) {
		want := strings.ReplaceAll(strings.Split(w.Name(), "/")[1], "_", " ")
		if _, err := w.watch(s); !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			w.Error(err)
		}
	})
}
