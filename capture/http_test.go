package capture

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"
)

// httpScript writes the packets of one connection.
type httpScript struct {
	packets []Packet
	next    [2]uint32
	port    uint16
	mss     int
}

func newHTTPScript(port uint16) *httpScript {
	c := &httpScript{port: port, mss: 1400, next: [2]uint32{100, 1<<32 - 2000}} // The server's numbers wrap.
	c.emit(0, "", 1).SYN = true
	answer := c.emit(1, "", 1)
	answer.SYN, answer.ACK = true, true
	return c
}

func (c *httpScript) emit(side int, payload string, size int) *Packet {
	p := surveyPacket(TCP, c.port, 8080, side == 1, payload)
	p.Seq = c.next[side]
	c.next[side] += uint32(size)
	c.packets = append(c.packets, p)
	return &c.packets[len(c.packets)-1]
}

func (c *httpScript) send(side int, text string) *httpScript {
	for part := range slices.Chunk([]byte(text), c.mss) {
		c.emit(side, string(part), len(part))
	}
	return c
}

func (c *httpScript) down(text string) *httpScript { return c.send(1, text) }

func (c *httpScript) get(url, fields string) *httpScript {
	return c.send(0, "GET "+url+" HTTP/1.1\r\nHost: tv\r\n"+fields+"\r\n")
}

func (c *httpScript) fetch(url string, size int) *httpScript {
	return c.get(url, "").down(httpReply(200, "", size))
}

func (c *httpScript) close() *httpScript {
	c.emit(1, "", 1).FIN = true
	c.emit(0, "", 1).FIN = true
	return c
}

func httpReply(status int, fields string, size int) string {
	return fmt.Sprintf("HTTP/1.1 %d X\r\n%sContent-Length: %d\r\n\r\n%s", status, fields, size, padded("", size))
}

func wantSegments(t *testing.T, r SurveyResult, want SegmentCounts) {
	t.Helper()
	if got := r.HTTPVideo.SegmentCounts; got != want {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
}

// Each case follows a download of /a.ts, 3000 bytes long, on another connection.
func TestHTTPRepeats(t *testing.T) {
	repeat := SegmentCounts{Segments: 2, Bytes: 6000, Repeats: 1, RepeatBytes: 3000}
	fresh, alone := SegmentCounts{Segments: 2, Bytes: 6000}, SegmentCounts{Segments: 1, Bytes: 3000}
	private := SegmentCounts{Segments: 2, Bytes: 6000, Unshareable: 1}
	ok := httpReply(200, "", 3000)
	const get, sized = "GET /a.ts HTTP/1.1\r\nHost: tv\r\n", " X\r\nContent-Length: 3000\r\n\r\n"
	chunk := "5dc;x=y\r\n" + padded("", 1500) + "\r\n"
	for name, c := range map[string]struct {
		up, down string
		want     SegmentCounts
	}{
		"same":          {get, ok, repeat},
		"by proxy":      {"GET http://TV:80/a.ts HTTP/1.1\r\n", ok, repeat},
		"open range":    {get + "Range: bytes=0-\r\n", httpReply(206, "", 3000), repeat},
		"chunked":       {get, "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + chunk + chunk + "0\r\nA: b\r\n\r\n", repeat},
		"to the close":  {get, "HTTP/1.0 200 OK\r\n\r\n" + padded("", 3000), repeat},
		"early hints":   {get, "HTTP/1.1 103 X\r\n\r\n" + ok, repeat},
		"after HEAD":    {"HEAD" + get[3:] + "\r\n" + get, "HTTP/1.1 200" + sized + ok, repeat},
		"after 304":     {get + "\r\n" + get, "HTTP/1.1 304" + sized + ok, repeat},
		"after POST":    {"POST /a.ts HTTP/1.1\r\nContent-Length: 2\r\n\r\nxx" + get, httpReply(200, "", 5) + ok, repeat},
		"other host":    {"GET /a.ts HTTP/1.1\r\nHost: radio\r\n", ok, fresh},
		"other range":   {get + "Range: bytes=3000-5999\r\n", httpReply(206, "", 3000), fresh},
		"other version": {get, httpReply(200, "ETag: \"2\"\r\n", 3000), fresh},
		"by its type":   {"GET /7 HTTP/1.1\r\nHost: tv\r\n", httpReply(200, "Content-Type: video/MP2T\r\n", 3000), fresh},
		"other length":  {get, httpReply(200, "", 10), SegmentCounts{Segments: 2, Bytes: 3010}},
		"aborted":       {get, ok[:len(ok)-2000], SegmentCounts{Segments: 2, Bytes: 4000, Repeats: 1, RepeatBytes: 1000}},
		"token":         {"GET /a.ts?t=1 HTTP/1.1\r\nHost: tv\r\n", ok, SegmentCounts{Segments: 2, Bytes: 6000, QueryRepeats: 1, QueryRepeatBytes: 3000}},
		"no-store":      {get, httpReply(200, "cache-control: max-age=1, No-Store\r\n", 3000), private},
		"authorized":    {get + "Authorization: x\r\n", ok, private},
		"varies":        {get, httpReply(200, "Vary: Origin, Cookie\r\n", 3000), private},
		"not found":     {get, httpReply(404, "", 3000), alone},
		"TypeScript":    {get, httpReply(200, "Content-Type: text/javascript\r\n", 3000), alone},
		"two lengths":   {get, httpReply(200, "Content-Length: 1\r\n", 3000), SegmentCounts{Segments: 1, Bytes: 3000, Unconfirmed: 1}},
	} {
		t.Run(name, func(t *testing.T) {
			for _, mss := range []int{1400, 17} {
				second := newHTTPScript(2)
				second.mss = mss
				second.send(0, c.up+"\r\n").down(c.down).close()
				wantSegments(t, surveyOf(newHTTPScript(1).fetch("/a.ts", 3000).packets, second.packets), c.want)
			}
		})
	}
}

func TestHTTPAbortedDownloadSavesOnlyWhatItFetched(t *testing.T) {
	ok := httpReply(200, "", 3000)
	r := surveyOf(newHTTPScript(1).get("/a.ts", "").down(ok[:len(ok)-2500]).packets,
		newHTTPScript(2).fetch("/a.ts", 3000).packets)
	wantSegments(t, r, SegmentCounts{Segments: 2, Bytes: 3500, Repeats: 1, RepeatBytes: 500})
}

func TestHTTPSurvivesReorderingAndRetransmission(t *testing.T) {
	for seed := range uint64(300) {
		random, c := rand.New(rand.NewPCG(seed, 0)), newHTTPScript(1)
		c.mss = 20 + random.IntN(300)
		mix := func(write func()) {
			from := len(c.packets)
			write()
			for range 3 {
				c.packets = append(c.packets, c.packets[from+random.IntN(len(c.packets)-from)])
			}
			part := c.packets[from:]
			random.Shuffle(len(part), func(i, j int) { part[i], part[j] = part[j], part[i] })
		}
		for range 2 {
			mix(func() { c.get("/a.ts", "").get("/b.ts", "") })
			mix(func() { c.down(httpReply(200, "", 500) + httpReply(200, "", 300)) })
		}
		r := surveyOf(c.close().packets, c.packets[2:])
		wantSegments(t, r, SegmentCounts{Segments: 4, Bytes: 1600, Repeats: 2, RepeatBytes: 800})
		wantProtocols(t, r, map[string]int64{"hls": r.Packets})
		if t.Failed() {
			t.Fatal("seed", seed)
		}
	}
}

func TestHTTPInAFaultyCapture(t *testing.T) {
	// Two packets of handshake, then four times a request and three packets of answer.
	const size = 4000
	without := func(at int) func([]Packet) []Packet {
		return func(p []Packet) []Packet { return slices.Delete(p, at, at+1) }
	}
	snap := func(n int) func([]Packet) []Packet {
		return func(packets []Packet) []Packet {
			for i, p := range packets {
				packets[i].Payload = p.Payload[:min(n, len(p.Payload))]
			}
			return packets
		}
	}
	for name, c := range map[string]struct {
		damage                func([]Packet) []Packet
		segments, unconfirmed int64
	}{
		"body lost":    {without(4), 4, 0},
		"tail lost":    {without(5), 4, 0},
		"head lost":    {without(7), 3, 1},
		"request lost": {without(6), 3, 0},
		"joined late":  {func(p []Packet) []Packet { return p[4:] }, 3, 0},
		"bodies cut":   {snap(60), 4, 0},
		"heads cut":    {snap(24), 0, 4},
		"recorded twice": {func(packets []Packet) (twice []Packet) {
			for _, p := range packets {
				twice = append(twice, p, p)
				twice[len(twice)-1].Duplicate = true
			}
			return twice
		}, 4, 0},
	} {
		t.Run(name, func(t *testing.T) {
			script := newHTTPScript(1)
			for i := range 4 {
				from := len(script.packets)
				for j := range script.fetch("/a.ts", size).packets[from:] {
					script.packets[from+j].Time = time.Duration(i) * 4 * time.Second
				}
			}
			repeats := max(c.segments-1, 0)
			r := surveyOf(c.damage(script.packets))
			wantSegments(t, r, SegmentCounts{Segments: c.segments, Bytes: c.segments * size, Repeats: repeats, RepeatBytes: repeats * size, Unconfirmed: c.unconfirmed})
			wantProtocols(t, r, map[string]int64{"hls": r.Packets})
		})
	}
}

func TestHTTPLateHeadOfALargeBody(t *testing.T) {
	const size = 1 << 20
	p := newHTTPScript(1).fetch("/a.ts", size).packets
	wantSegments(t, surveyOf(p[:3], p[4:], p[3:4]), SegmentCounts{Segments: 1, Bytes: size})
}

func TestHTTPStreams(t *testing.T) {
	r := surveyOf(newHTTPScript(1).fetch("/film.mp4", 9).packets, newHTTPScript(2).fetch("/d\x1b/1.m4s", 5).packets,
		newHTTPScript(3).fetch("/h/x.m3u8", 9).packets, newHTTPScript(4).fetch("/h/1.m4s", 7).fetch("/h/2.mp4", 7).packets)
	wantProtocols(t, r, map[string]int64{"http": 4, "dash": 4, "hls": 10})
	want := []VideoStream{{"tv/h/", "hls", SegmentCounts{Segments: 2, Bytes: 14}}, {"tv/d?/", "dash", SegmentCounts{Segments: 1, Bytes: 5}}}
	if !slices.Equal(r.HTTPVideo.Streams, want) || r.HTTPVideo.Playlists != 1 {
		t.Errorf("%+v", r.HTTPVideo)
	}
}

func TestHTTPLimitsOfStreamsAndTime(t *testing.T) {
	c, late := newHTTPScript(1), newHTTPScript(2).fetch("/0/a.ts", 1)
	for i := range maxVideoStreams + 9 {
		c.fetch(fmt.Sprintf("/%d/a.ts", i), 1)
	}
	late.packets[0].Time = repeatWindow + time.Second
	r := surveyOf(c.packets, late.packets)
	wantSegments(t, r, SegmentCounts{Segments: maxVideoStreams + 10, Bytes: maxVideoStreams + 10})
	if s := r.HTTPVideo.Streams; len(s) != maxVideoStreams+1 || s[0].Name != otherStreams || s[0].Segments != 9 {
		t.Errorf("%d streams, first %+v", len(s), s[0])
	}
}

func TestHTTPFromARealServer(t *testing.T) {
	body := padded("", 50_000)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"1"`)
		if r.URL.Path == "/chunked.m4s" {
			fmt.Fprint(w, body)
			return
		}
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
	}))
	defer server.Close()
	conn, err := net.Dial("tcp", server.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	c := newHTTPScript(1)
	for range 2 {
		c.get("/a.m4s", "").get("/a.m4s", "Range: bytes=10-109\r\n").get("/a.m4s", "If-None-Match: \"1\"\r\n").get("/chunked.m4s", "")
	}
	for _, p := range c.get("/b.m4s", "Connection: close\r\n").packets {
		if _, err := conn.Write(p.Payload); err != nil {
			t.Fatal(err)
		}
	}
	answers, err := io.ReadAll(conn)
	if err != nil {
		t.Fatal(err)
	}
	wantSegments(t, surveyOf(c.down(string(answers)).packets), SegmentCounts{Segments: 7, Bytes: 250_200, Repeats: 3, RepeatBytes: 100_100})
}
