package capture

import (
	"errors"
	"io"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"slwcache/internal/testenv"
)

// fileTally is what a capture adds up to.
type fileTally struct {
	packets, captured, onWire, v4, v6 int
	first                             time.Duration
	duplicates, reassembled, cut      int64
}

func tallyRecords(t *testing.T, records []Record) fileTally {
	t.Helper()
	var d Dissector
	var p Packet
	got := fileTally{packets: len(records), first: records[0].Time}
	for _, r := range records {
		d.Dissect(&r, &p)
		got.captured += len(r.Data)
		got.onWire += r.Length
		if p.Src.Addr().Is4() {
			got.v4++
		} else if p.Src.Addr().Is6() {
			got.v6++
		}
		if p.Fragments > 0 && (p.Transport != UDP || len(p.Payload) != p.PayloadLength) {
			t.Errorf("fragments gave no whole UDP datagram: %+v", p)
		}
	}
	c := d.Counts()
	if c.Unreadable != 0 {
		t.Errorf("unreadable packets: %v", d.Warnings())
	}
	got.duplicates, got.reassembled, got.cut = c.Duplicates, c.Reassembled, c.Cut
	return got
}

func sampleFile(t *testing.T, name string) string {
	return testenv.Shared(t, "public/captures/"+name)
}

func TestSampleFiles(t *testing.T) {
	for name, want := range map[string]fileTally{
		"pps.pcap":                 {628, 228924, 228924, 628, 0, 1467353136_432546000, 225, 0, 0},
		"iqiyi.pcap":               {2, 327, 327, 2, 0, 1713802717_628036000, 0, 0, 0},
		"bittorrent.pcap":          {299, 305728, 305728, 299, 0, 1455469967_246718000, 0, 0, 0},
		"bittorrent_utp.pcap":      {92, 41870, 41870, 92, 0, 1456385034_843882000, 0, 0, 0},
		"rtsp.pcap":                {568, 100872, 100872, 568, 0, 1627567277_506127000, 426, 0, 0},
		"rtp.pcapng":               {112, 59807, 59807, 112, 0, 1332741131_936370000, 0, 0, 0},
		"mpegts.pcap":              {1, 1362, 1362, 1, 0, 1435209297_954335000, 0, 0, 0},
		"hls.pcapng":               {13, 1019, 1019, 13, 0, 1721055013_596325000, 0, 0, 0},
		"mpeg-dash.pcap":           {13, 4669, 4669, 13, 0, 1618744212_035234000, 0, 0, 0},
		"youtube_quic.pcap":        {289, 191639, 191639, 289, 0, 1489363823_466752000, 0, 0, 0},
		"sll2.pcap":                {3, 211, 211, 3, 0, 1668510343_193355000, 0, 0, 0},
		"raw_ip.pcap":              {100, 31018, 31018, 50, 50, 1147551795_526632000, 1, 0, 0}, // before and after its IP checksum was set
		"vlan.pcap":                {26, 4686, 4686, 20, 0, 1277840495_135052000, 0, 0, 0},
		"qinq_8021ad.pcapng":       {1, 1500, 1500, 1, 0, 1430378523_814664000, 0, 0, 0},
		"pppoe.pcap":               {2, 226, 226, 0, 1, 1284385409_326560000, 0, 0, 0},
		"ip4_fragments.pcap":       {53, 71754, 71754, 53, 0, 1214528320_099921000, 14, 6, 0}, // and 3 datagrams that were sent whole
		"ip6_fragments.pcap":       {36, 6214, 6214, 0, 36, 1258148293_936423000, 0, 4, 0},
		"nanosecs_big_endian.pcap": {10, 2198, 2198, 10, 0, 1766361926_167647291, 0, 0, 0},
		"many_interfaces.pcapng":   {64, 15954, 15954, 64, 0, 1439753725_701607000, 2, 0, 0}, // broadcasts, on loopback too
		"big_endian_mixed.pcapng":  {5, 552, 1480, 5, 0, 1340954905_298858000, 0, 0, 4},
		"http_tcp_psh.pcap.gz":     {19, 7971, 7971, 19, 0, 1582207380_882623000, 0, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			if got := tallyRecords(t, mustReadFiles(t, sampleFile(t, name))); got != want {
				t.Errorf("got  %+v\nwant %+v", got, want)
			}
		})
	}
}

func runWiresharkTool(t *testing.T, name string, args ...string) {
	t.Helper()
	if out, err := exec.Command(testenv.Program(t, name), args...).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", name, err, out)
	}
}

func TestFilesRewrittenByEditcap(t *testing.T) {
	source, out := sampleFile(t, "pps.pcap"), filepath.Join(t.TempDir(), "out")
	want := mustReadFiles(t, source)
	for _, args := range [][]string{{"-F", "nsecpcap"}, {"-F", "pcapng", "-a", "7:a comment"}} {
		runWiresharkTool(t, "editcap", append(args, source, out)...)
		if !reflect.DeepEqual(mustReadFiles(t, out), want) {
			t.Errorf("editcap %v changed the records", args)
		}
	}

	runWiresharkTool(t, "editcap", "-s", "64", source, out)
	var whole, snapped Dissector
	var p, q Packet
	for i, r := range mustReadFiles(t, out) {
		whole.Dissect(&want[i], &p)
		snapped.Dissect(&r, &q)
		if q.Src != p.Src || q.Dst != p.Dst || q.PayloadLength != p.PayloadLength || q.Duplicate != p.Duplicate ||
			!slices.Equal(q.Payload, p.Payload[:min(22, len(p.Payload))]) {
			t.Fatalf("packet %d, cut: %+v, whole: %+v", i, q, p)
		}
	}

	for _, format := range []string{"pcap", "pcapng"} {
		runWiresharkTool(t, "editcap", "-F", format, "-T", "ieee-802-11", source, out)
		if _, err := Open([]string{out}, nil); err == nil || !strings.Contains(err.Error(), out+": link type 105 (802.11) is not read") {
			t.Errorf("%s of Wi-Fi: %v", format, err)
		}
	}
}

func TestFilesSplitByEditcap(t *testing.T) {
	source, dir := sampleFile(t, "bittorrent.pcap"), t.TempDir()
	runWiresharkTool(t, "editcap", "-c", "20", source, filepath.Join(dir, "part.pcapng"))
	parts, _ := filepath.Glob(filepath.Join(dir, "part*"))
	slices.Reverse(parts)
	if len(parts) != 15 || !reflect.DeepEqual(mustReadFiles(t, parts...), mustReadFiles(t, source)) {
		t.Errorf("%d parts did not merge into the original", len(parts))
	}
}

func TestFilesMergeAsMergecapDoes(t *testing.T) {
	var paths []string
	for _, name := range []string{"sll2.pcap", "raw_ip.pcap", "nanosecs_big_endian.pcap", "rtsp.pcap", "http_tcp_psh.pcap.gz"} {
		paths = append(paths, sampleFile(t, name))
	}
	out := filepath.Join(t.TempDir(), "merged")
	runWiresharkTool(t, "mergecap", append([]string{"-w", out}, paths...)...)
	got, want := mustReadFiles(t, paths...), mustReadFiles(t, out)
	if tallyRecords(t, got) != tallyRecords(t, want) || !slices.EqualFunc(got, want, func(a, b Record) bool {
		return a.Time == b.Time && slices.Equal(a.Data, b.Data)
	}) {
		t.Error("the merged records differ")
	}
}

// readFiles returns copies of the records up to the end or the first error.
func readFiles(stdin io.Reader, paths ...string) (records []Record, warnings []string, err error) {
	files, err := Open(paths, stdin)
	if err != nil {
		return nil, nil, err
	}
	defer files.Close()
	for {
		var r Record
		if err := files.Next(&r); errors.Is(err, io.EOF) {
			return records, files.Warnings(), nil
		} else if err != nil {
			return records, files.Warnings(), err
		}
		r.Data = slices.Clone(r.Data)
		records = append(records, r)
	}
}

func mustReadFiles(t *testing.T, paths ...string) []Record {
	t.Helper()
	records, _, err := readFiles(nil, paths...)
	if err != nil {
		t.Fatal(err)
	}
	return records
}
