package capture

import (
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"slwcache/internal/ppspp"
)

const surveyOverhead = 54

// surveyPacket makes a packet between a viewer's port and a server's.
func surveyPacket(t Transport, viewer, server uint16, down bool, payload string) Packet {
	p := Packet{Transport: t, Length: surveyOverhead + len(payload), PayloadLength: len(payload)}
	p.Src = netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, 1}), viewer)
	p.Dst = netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, 1}), server)
	p.Payload = []byte(payload)
	if down {
		p.Src, p.Dst = p.Dst, p.Src
	}
	return p
}

func surveyOf(packets ...[]Packet) SurveyResult {
	s := NewSurvey()
	for _, p := range slices.Concat(packets...) {
		s.Add(&p)
	}
	return s.Result()
}

func wantProtocols(t *testing.T, r SurveyResult, want map[string]int64) {
	t.Helper()
	got := map[string]int64{}
	for name, traffic := range r.Protocols {
		got[name] = traffic.Packets
	}
	if !maps.Equal(got, want) {
		t.Errorf("packets by protocol: %v, want %v", got, want)
	}
}

func padded(start string, size int) string { return start + strings.Repeat("~", size-len(start)) }

func rtpText(number byte) string {
	return padded("\x80\x21\x00"+string([]byte{number})+"timeSSRC", 40)
}

func TestSurveySignatures(t *testing.T) {
	request := ">" + string(ppspp.Format{Addressing: ppspp.Chunks32}.AppendRange([]byte("chan"), ppspp.Request, ppspp.Range{First: 7, Last: 9}))
	hello := ppspp.Hello{Channel: 1, Version: 1, MinVersion: 1, SwarmID: []byte("id"), Has: ppspp.OptVersion | ppspp.OptMinVersion | ppspp.OptSwarmID}
	record, peer := padded("<\x17\x03\x03\x40\x00", 900), padded(">x\x80xyy", 38)
	rtp := []string{"<" + rtpText(1), "<" + rtpText(2), "<" + rtpText(3), "<" + rtpText(5)}
	var framed []string
	for _, p := range rtp {
		framed = append(framed, "<$\x00\x00\x28"+p[1:])
	}
	up, down := padded(">\x21\x00AB", 21), padded("<\x01\x00AC", 99)
	for _, c := range []struct {
		name, want string
		transport  Transport
		port       uint16
		payloads   []string // each after ">" for up or "<" for down
	}{
		{"handshake", "ppspp", UDP, 7000, []string{">" + string(hello.Append(make([]byte, 4))), "<data"}},
		{"late", "ppspp", UDP, 7000, []string{"<data", request, request, request}},
		{"one request", "other", UDP, 7000, []string{request}},
		{"pair", "pplive", UDP, 7000, []string{">\xe9\x03\x41\x01", "<\xe9\x03\x42\x01"}},
		{"newer pair", "pplive", UDP, 7000, []string{">\x1c\x1c\x32\x01", "<\x1c\x1c\x32\x01"}},
		{"57 bytes", "pplive", UDP, 7000, []string{padded(">\xe9\x03\x41\x01", 58)}},
		{"unanswered", "other", UDP, 7000, []string{">\xe9\x03\x41\x01", ">\xe9\x03\x41\x01"}},
		{"lengths", "pplive", UDP, 5041, []string{padded(">", 95), padded("<", 50), padded(">", 95), padded("<", 95)}},
		{"lengths once", "other", UDP, 5041, []string{padded(">", 95), padded("<", 50)}},
		{"opening", "sopcast", UDP, 7000, []string{padded(">\xff\xff\x01Txxxx\x02\xff\x00\x2c\x00\x00\x00", 53)}},
		{"answer", "sopcast", UDP, 7000, []string{padded(">\xff\xff\x01T", 53), padded("<\x00x\x02T", 81)}},
		{"wrong answer", "other", UDP, 7000, []string{padded(">\xff\xff\x01T", 53), padded("<\x00x\x02U", 81)}},
		{"peers", "ppstream", UDP, 7000, []string{peer, peer, peer}},
		{"not in a row", "other", UDP, 7000, []string{peer, peer, ">hello", peer}},
		{"on DNS's port", "other", UDP, 53, []string{peer, peer, peer}},
		{"opening", "acestream", TCP, 7000, []string{">", "<", padded(">\x11Ace", 47)}},
		{"wrong length", "other", TCP, 7000, []string{padded(">\x11Ace", 48)}},
		{"late uTP", "bittorrent", UDP, 7000, []string{up, down, up, down}},
		{"one-way uTP", "other", UDP, 7000, []string{up, up, up, up}},
		{"on the port of TLS", "bittorrent", TCP, 443, []string{">" + bitTorrentHandshake}},
		{"hello", "tls", TCP, 7000, []string{">", ">\x16\x03\x01\x02\x00\x01\x00"}},
		{"late", "tls", TCP, 7000, []string{"<middle", record, record, record}},
		{"one record", "other", TCP, 7000, []string{record}},
		{"port", "tls", TCP, 443, []string{"<middle"}},
		{"port", "quic", UDP, 443, []string{"<middle"}},
		{"version 1", "quic", UDP, 7000, []string{padded(">\xc3\x00\x00\x00\x01\x08", 1201)}},
		{"Google", "quic", UDP, 7000, []string{">\x0d12345678Q035"}},
		{"datagrams", "rtp", UDP, 7000, rtp},
		{"late interleaved", "rtp", TCP, 7000, framed},
		{"stuck number", "other", UDP, 7000, slices.Repeat(rtp[:1], 9)},
		{"after STUN", "srtp", UDP, 7000, append([]string{padded(">\x00\x01\x00\x00\x21\x12\xa4\x42", 21)}, rtp...)},
	} {
		t.Run(c.want+" "+c.name, func(t *testing.T) {
			var packets []Packet
			for _, payload := range c.payloads {
				packets = append(packets, surveyPacket(c.transport, 40000, c.port, payload[0] == '<', payload[1:]))
			}
			wantProtocols(t, surveyOf(packets), map[string]int64{c.want: int64(len(packets))})
		})
	}
}

func TestSurveyFollowsRTSPToItsMedia(t *testing.T) {
	wantProtocols(t, surveyOf([]Packet{
		surveyPacket(TCP, 40000, 8554, false, "SETUP rtsp://tv/1 RTSP/1.0\r\nTransport: RTP/AVP;client_port=5000-5001\r\n\r\n"),
		surveyPacket(UDP, 5000, 6000, true, rtpText(1)),
		surveyPacket(UDP, 5001, 6001, true, "\x80\xc9\x00\x01SSRC"),
		surveyPacket(UDP, 5002, 6002, true, rtpText(1)),
		surveyPacket(TCP, 40000, 8554, true, "$\x00\x00\x28"+rtpText(1)[:20]),
		surveyPacket(TCP, 40000, 8554, true, rtpText(1)[20:]),
		surveyPacket(TCP, 40000, 8554, true, "RTSP/1.0 200 OK\r\n\r\n"),
	}), map[string]int64{"rtsp": 2, "rtp": 4, "other": 1})
}

func TestSurveyNamesNothingInRandomPayloads(t *testing.T) {
	const packets = 400_000
	source, s := rand.NewChaCha8([32]byte{}), NewSurvey()
	random, buf := rand.New(source), make([]byte, 400)
	for i := range packets {
		p := surveyPacket(UDP+Transport(i%2), uint16(2000+random.IntN(1+i%500)), 7000, random.IntN(2) == 0, "")
		p.Payload = buf[:random.IntN(len(buf))]
		p.PayloadLength, _ = source.Read(p.Payload)
		s.Add(&p)
	}
	wantProtocols(t, s.Result(), map[string]int64{"other": packets})
}

func TestSurveyCreditsFragmentsAndDuplicates(t *testing.T) {
	part, whole := Packet{Fragment: true, Length: 1500}, surveyPacket(UDP, 40000, 443, true, "x")
	whole.Fragments, whole.FragmentBytes = 2, 3000
	weak := surveyPacket(UDP, 40000, 7000, false, padded("x\x80xyy", 37))
	again := weak
	again.Duplicate = true
	r := surveyOf([]Packet{part, part, part, whole, weak, again, again, again})
	wantProtocols(t, r, map[string]int64{"quic": 3, "other": 5})
	if got, want := r.Protocols["quic"], (Traffic{3, int64(3000 + whole.Length), Encrypted}); got != want {
		t.Errorf("quic: %+v, want %+v", got, want)
	}
	if got, want := r.Share(Encrypted), float64(3000+whole.Length)/float64(4500+whole.Length+4*weak.Length); got != want {
		t.Errorf("encrypted share: %v, want %v", got, want)
	}
}

func TestSurveyTablesAreBoundedAndExpire(t *testing.T) {
	const flows = maxSurveyFlows + 100
	s := NewSurvey()
	for i := range flows {
		p := surveyPacket(TCP, uint16(i), uint16(8000+i>>16), false, "GET /a.ts HTTP/1.1\r\n"+padded("Cookie: ", 1400))
		s.Add(&p)
	}
	if len(s.flows.index) != maxSurveyFlows || s.video.conversations > maxConversations || s.video.buffered > maxBufferedBytes {
		t.Errorf("%d flows, %d conversations, %d bytes", len(s.flows.index), s.video.conversations, s.video.buffered)
	}
	p := surveyPacket(UDP, 1, 443, false, "x")
	p.Time = surveyFlowIdle + time.Second
	s.Add(&p)
	if len(s.flows.index) != 1 || s.video.conversations != 0 || s.video.buffered != 0 {
		t.Errorf("once idle: %d flows, %d conversations, %d bytes", len(s.flows.index), s.video.conversations, s.video.buffered)
	}
	if r := s.Result(); r.Packets != flows+1 || len(r.Warnings) != 2 {
		t.Errorf("%d packets, warnings %q", r.Packets, r.Warnings)
	}
}

// steadySurvey returns a step that adds a packet each of TLS, an unknown flow and a segment.
func steadySurvey() func() {
	s, c := NewSurvey(), newHTTPScript(40000).get("/a.ts", "").down("HTTP/1.1 200 OK\r\nContent-Length: 999999999999999\r\n\r\n")
	for _, p := range c.packets {
		s.Add(&p)
	}
	body := padded("", 1400)
	packets := []Packet{c.down(body).packets[len(c.packets)-1], surveyPacket(TCP, 1, 443, true, body), surveyPacket(UDP, 4000, 7000, true, body)}
	return func() {
		for i := range packets {
			s.Add(&packets[i])
			packets[i].Seq += 1400
		}
	}
}

func TestSurveyDoesNotAllocateForAPacket(t *testing.T) {
	if n := testing.AllocsPerRun(100, steadySurvey()); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkSurvey(b *testing.B) {
	step := steadySurvey()
	b.ReportAllocs()
	for b.Loop() {
		step()
	}
	b.ReportMetric(float64(b.Elapsed())/float64(3*b.N), "ns/packet")
}

// FuzzSurvey reads its input as packets: flags, a shift of the sequence number, a length, a payload.
func FuzzSurvey(f *testing.F) {
	for _, seed := range [][]string{
		{"\x00GET /a.ts HTTP/1.1\r\nHost: h\r\n\r\n", "\x01HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n"},
		{"\x00GET /a.ts HTTP/1.1\r\nHost: h\r\n\r\n", "\x01HTTP/1.1 206 OK\r\nContent-Length: 2\r\n\r\nx", "\x09x"},
		{"\x00SETUP rtsp://h client_port=1", "\x02" + rtpText(1), "\x02" + padded("\x41\x00", 20)},
	} {
		var b []byte
		for _, p := range seed {
			b = append(append(b, p[0], 0, 0, byte(len(p)-1)), p[1:]...)
		}
		f.Add(b)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		s, next, packets := NewSurvey(), [2]uint32{}, int64(0)
		for ; len(b) >= 4; packets++ {
			flags, size := b[0], min(int(b[3]), len(b)-4)
			p := surveyPacket(TCP-Transport(flags>>1&1), 40000, 7000, flags&1 != 0, string(b[4:4+size]))
			p.SYN, p.FIN, p.RST, p.ACK = flags&4 != 0, flags&8 != 0, flags&16 != 0, flags&32 != 0
			p.Seq = next[flags&1] + uint32(int16(binary.LittleEndian.Uint16(b[1:])))
			p.PayloadLength += int(flags >> 6)
			next[flags&1] += uint32(p.PayloadLength)
			s.Add(&p)
			b = b[4+size:]
		}
		r := s.Result()
		if v := r.HTTPVideo; r.Packets != packets || v.RepeatBytes+v.QueryRepeatBytes > v.Bytes || v.Repeats > v.Segments || v.Unconfirmed < 0 {
			t.Fatalf("after %d packets: %+v", packets, r)
		}
		s.flows.use(surveyKey{}, time.Hour)
		if s.video.buffered != 0 || s.video.conversations != 0 {
			t.Fatalf("%d bytes and %d conversations outlive their flows", s.video.buffered, s.video.conversations)
		}
	})
}
