package capture

import (
	"errors"
	"io"
	"testing"

	"slwcache/internal/testenv"
)

func surveyShared(t *testing.T, name string, snapLength, skip int) SurveyResult {
	t.Helper()
	files, err := Open([]string{testenv.Shared(t, name)}, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer files.Close()
	var (
		d     Dissector
		r     Record
		p     Packet
		bytes int64
	)
	s := NewSurvey()
	for err = files.Next(&r); err == nil; err = files.Next(&r) {
		skip--
		if skip >= 0 {
			continue
		}
		r.Data = r.Data[:min(len(r.Data), snapLength)]
		d.Dissect(&r, &p)
		s.Add(&p)
		bytes += int64(r.Length)
		s.Result() // It must disturb nothing.
	}
	result := s.Result()
	if !errors.Is(err, io.EOF) || result.Bytes != bytes {
		t.Fatalf("%d of %d bytes, then %v", result.Bytes, bytes, err)
	}
	return result
}

func TestSurveyOfPublicCaptures(t *testing.T) {
	for name, want := range map[string]map[string]int64{
		"pps.pcap":                 {"ppstream": 628},
		"iqiyi.pcap":               {"ppstream": 2},
		"bittorrent.pcap":          {"bittorrent": 299},
		"bittorrent_utp.pcap":      {"bittorrent": 92},
		"rtsp.pcap":                {"rtsp": 568},
		"rtp.pcapng":               {"rtp": 112},
		"mpegts.pcap":              {"mpegts": 1},
		"hls.pcapng":               {"hls": 13},
		"mpeg-dash.pcap":           {"dash": 9, "http": 4}, // One flow downloads a whole film.
		"youtube_quic.pcap":        {"quic": 289},
		"sll2.pcap":                {"tls": 3},
		"raw_ip.pcap":              {"http": 91, "tls": 1, "other": 8},
		"vlan.pcap":                {"other": 26},
		"qinq_8021ad.pcapng":       {"other": 1},
		"pppoe.pcap":               {"other": 2},
		"ip4_fragments.pcap":       {"other": 53},
		"ip6_fragments.pcap":       {"other": 36},
		"nanosecs_big_endian.pcap": {"http": 10},
		"many_interfaces.pcapng":   {"tls": 32, "quic": 12, "other": 20},
		"big_endian_mixed.pcapng":  {"other": 5},
		"http_tcp_psh.pcap.gz":     {"http": 19},
	} {
		t.Run(name, func(t *testing.T) {
			r := surveyShared(t, "public/captures/"+name, 1<<20, 0)
			wantProtocols(t, r, want)
			if name == "mpeg-dash.pcap" {
				wantSegments(t, r, SegmentCounts{Unconfirmed: 3}) // No request has its answer in the file.
			}
		})
	}
}

func TestSurveyOfLibswift(t *testing.T) {
	for _, name := range []string{"live-late-join", "live-p256", "live-p384", "live-through-cache", "vod"} {
		t.Run(name, func(t *testing.T) {
			for _, snapLength := range []int{1 << 20, 68} {
				r := surveyShared(t, "ppspp/"+name+".pcap", snapLength, 0)
				wantProtocols(t, r, map[string]int64{"ppspp": r.Packets})
			}
		})
	}
}

func TestSurveyJoinsLate(t *testing.T) {
	for name, want := range map[string]string{
		"ppspp/vod.pcap":                    "ppspp",
		"ppspp/live-p256.pcap":              "ppspp",
		"public/captures/youtube_quic.pcap": "quic",
	} {
		r := surveyShared(t, name, 1<<20, 100)
		if got := r.Protocols[want].Bytes; got == 0 || got < r.Bytes*99/100 {
			t.Errorf("%s: %+v", name, r.Protocols)
		}
	}
}
