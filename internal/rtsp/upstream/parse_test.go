package upstream

import (
	"bufio"
	"bytes"
	"net/url"
	"strings"
	"testing"
	"time"
)

const (
	h264 = "m=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n"
	aac  = "m=audio 0 RTP/AVP 97\r\na=rtpmap:97 MPEG4-GENERIC/16000\r\n"
	hbr  = "mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3"
)

// flawed has what the last track's description comes to hold, or else why the track is left out.
var flawed = map[string]struct{ sdp, want string }{
	"session lines":         {"o=- -1 1 IN IPV4 x\r\nc=IN \r\nt=now\r\njunk\r\n" + h264, "96 H264/90000"},
	"AAC with no config":    {h264 + aac + "a=fmtp:97 " + hbr, "config:1408"},
	"AAC with empty config": {h264 + aac + "a=fmtp:97 config=;" + hbr, "config:1408"},
	"AAC with no fmtp":      {h264 + aac, "track 2 is left out: payload type 97: config is missing"},
	"fmtp of another type":  {h264 + aac + "a=fmtp:104 config=1410;" + hbr, "config:1410"},
	"a wrong stream type":   {h264 + aac + "a=fmtp:97 streamtype=4;config=1410;" + hbr, "config:1410"},
	"another mode":          {h264 + aac + "a=fmtp:97 mode=AAC-lbr;sizelength=6;config=1410", "mode:AAC-lbr"},
	"broken parameter sets": {h264 + "a=fmtp:96 sprop-parameter-sets=!,!;packetization-mode=1", "map[packetization-mode:1]"},
	"no padding":            {h264 + "a=fmtp:96 sprop-parameter-sets=Z2QADayyAoP2HCAAAAMAIAAABkHihUk,aOvDyyLA", "hUk=,aOvDyyLA"},
	"no clock":              {"m=video 0 RTP/AVP 40\na=rtpmap:40 h264", "96 H264/90000"},
	"dynamic MPEG-TS":       {"m=video 0 RTP/AVP 98 99\na=rtpmap:98 MP2T/90000\na=rtpmap:99 rtx/90000", "video 33 MP2T/90000 map[]\n[]"},
	"no rtpmap":             {h264 + "m=audio 0 RTP/AVP 101", "track 2 is left out"},
	"no payload type":       {h264 + "m=application 0 RTP/AVP", "track 2 is left out"},
	"a loudspeaker":         {h264 + "m=audio 0 RTP/AVP 0\na=sendonly", "H264/90000 map[]\n[]"},
	"too many":              {strings.Repeat(h264, 20), "from number 17 on"},
}

func TestFlawedSDP(t *testing.T) {
	for name, c := range flawed {
		d, err := parseSDP(c.sdp, "rtsp://tv/a")
		if got := d.Signature() + "[" + strings.Join(d.flaws, ";") + "]"; err != nil || !strings.Contains(got, c.want) {
			t.Errorf("%s: %s, %v", name, got, err)
		}
	}
}

func FuzzSDP(f *testing.F) {
	for _, c := range flawed {
		f.Add(c.sdp, []byte{0x80, 96, 12: 5})
	}
	f.Fuzz(func(t *testing.T, sdp string, packet []byte) {
		d, _ := parseSDP(sdp, "rtsp://tv/a")
		for _, track := range d.Tracks {
			if _, err := track.Marshal(); err != nil || track.Clock < 1 {
				t.Fatalf("clock %d, %v", track.Clock, err)
			}
			r := run{Track: track, receive: func(Packet) {}, flaw: func(string) {}, send: func([]byte) {}}
			for piece := range bytes.SplitSeq(packet, []byte("||")) {
				r.take(piece, false, time.Now())
			}
			r.stop()
		}
	})
}

func FuzzMessage(f *testing.F) {
	f.Add("RTSP/1.0 401 No\r\nWWW-Authenticate: Digest realm=\"a\\\"\",\r\n nonce=1, qop=auth,auth-int\r\nContent-Length: 1\r\n\r\nx$\x00\x00\x01xGET_PARAMETER * RTSP/1.0\n\n")
	f.Fuzz(func(t *testing.T, text string) {
		for in := bufio.NewReaderSize(strings.NewReader(text), maxLine); ; {
			m, err := readMessage(in)
			if err != nil {
				return
			}
			var l login
			user := url.UserPassword("a", "b")
			if l.choose(user, m.header.Values("WWW-Authenticate"), new([]string)) == nil {
				l.renew(m.header.Get("Authentication-Info"))
				if out := marshal("", map[string][]string{"Authorization": {l.authorization(user, "PLAY", "*")}}); bytes.Count(out, []byte("\n")) != 3 {
					t.Fatalf("%q", out)
				}
			}
		}
	})
}

func FuzzMIKEY(f *testing.F) {
	for _, indexed := range []bool{false, true} {
		text, _ := newMIKEY(1, indexed)
		f.Add(text, []byte{0x80, 96, 11: 1, 40: 0})
		f.Add(text, []byte{0x80, 200, 11: 1, 40: 0})
	}
	f.Fuzz(func(t *testing.T, text string, packet []byte) {
		if c, err := parseMIKEY(text); err == nil {
			if _, err := c.open(packet); err == nil {
				t.Fatalf("%x passes for SRTP", packet)
			}
		}
	})
}
