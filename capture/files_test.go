package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// numberedRecords are distinct UDP packets, a microsecond apart.
func numberedRecords(n, payload int) []Record {
	records := make([]Record, n)
	for i := range records {
		d := plainDatagram(false, payload)
		d.IP.ID = uint16(i)
		records[i] = ethernetRecord(1e18+time.Duration(i)*time.Microsecond, d.AppendFrame(nil))
	}
	return records
}

func encodePcap(records []Record) []byte {
	var out bytes.Buffer
	w := pcapgo.NewWriterNanos(&out)
	_ = w.WriteFileHeader(1<<32-1, layers.LinkTypeEthernet)
	for _, r := range records {
		_ = w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(0, int64(r.Time)), CaptureLength: len(r.Data), Length: r.Length}, r.Data)
	}
	return out.Bytes()
}

// ngFile builds pcapng block by block.
type ngFile struct {
	order binary.AppendByteOrder
	data  []byte
}

func (f *ngFile) block(kind uint32, words []uint32, tail ...byte) *ngFile {
	size := uint32(blockFrame + 4*len(words) + (len(tail)+3)&^3)
	for _, w := range append([]uint32{kind, size}, words...) {
		f.data = f.order.AppendUint32(f.data, w)
	}
	f.data = f.order.AppendUint32(slices.Concat(f.data, tail, make([]byte, -len(tail)&3)), size)
	return f
}

// halves is the word that is written as a, then b.
func (f *ngFile) halves(a, b uint16) uint32 {
	if f.order == binary.BigEndian {
		a, b = b, a
	}
	return uint32(b)<<16 | uint32(a)
}

func (f *ngFile) section(order binary.AppendByteOrder) *ngFile {
	f.order = order
	return f.block(blockSection, []uint32{byteOrderMagic, f.halves(1, 0), 1<<32 - 1, 1<<32 - 1})
}

func (f *ngFile) face(link uint16, resolution byte, shift uint64) *ngFile {
	options := f.order.AppendUint32([]byte{resolution, 0, 0, 0}, f.halves(14, 8))
	return f.block(blockInterface, []uint32{f.halves(link, 0), 0, f.halves(9, 1)}, f.order.AppendUint64(options, shift)...)
}

func (f *ngFile) packet(face uint32, ticks uint64, data []byte) *ngFile {
	const optionFlags = 2
	tail := f.order.AppendUint32(slices.Concat(data, make([]byte, -len(data)&3)), f.halves(optionFlags, 4))
	return f.block(blockPacket, []uint32{face, uint32(ticks >> 32), uint32(ticks), uint32(len(data)), uint32(len(data))}, append(tail, 0, 0, 0, 0)...)
}

func newNgFile() *ngFile { return new(ngFile).section(binary.LittleEndian) }

func encodePcapng(records []Record) []byte {
	f := newNgFile().face(1, 9, 0)
	for _, r := range records {
		f.data = append(f.data, (&ngFile{order: f.order}).packet(0, uint64(r.Time), r.Data).data...)
	}
	return f.data
}

var fileEncodings = map[string]func([]Record) []byte{"pcap": encodePcap, "pcapng": encodePcapng}

func gzipBytes(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(data)
	w.Close()
	return out.Bytes()
}

func zstdBytes(data []byte) []byte {
	w, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))
	return w.EncodeAll(data, nil)
}

func saveFile(t testing.TB, dir, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFilesCompressedAndPiped(t *testing.T) {
	want := append(numberedRecords(3000, 101), ethernetRecord(2e18, make([]byte, maxRecord)))
	for name, encode := range fileEncodings {
		plain := encode(want)
		for packing, data := range map[string][]byte{"plain": plain, "gzip": gzipBytes(plain), "zstd": zstdBytes(plain)} {
			if !reflect.DeepEqual(mustReadFiles(t, saveFile(t, t.TempDir(), "f", data)), want) {
				t.Errorf("%s, %s: the records differ", name, packing)
			}
			got, warnings, err := readFiles(iotest.OneByteReader(bytes.NewReader(data)), "-")
			if err != nil || warnings != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s, %s, piped: %d records, %v, %v", name, packing, len(got), warnings, err)
			}
			got, warnings, err = readFiles(bytes.NewReader(data[:len(data)-30]), "-")
			if err != nil || len(warnings) != 1 || len(got) < 1000 || !reflect.DeepEqual(got, want[:len(got)]) {
				t.Errorf("%s, %s, cut off: %d records, %v, %v", name, packing, len(got), warnings, err)
			}
		}
	}
}

func TestFileCutOffAnywhere(t *testing.T) {
	want := numberedRecords(3, 10)
	for name, encode := range fileEncodings {
		data, one, two := encode(want), len(encode(want[:1])), len(encode(want[:2]))
		for n := range one {
			if _, err := Open([]string{"-"}, bytes.NewReader(data[:n])); err == nil || !strings.HasPrefix(err.Error(), "standard input: ") {
				t.Errorf("%s, %d bytes: %v", name, n, err)
			}
		}
		for n := two + 1; n < len(data); n++ {
			got, warnings, err := readFiles(bytes.NewReader(data[:n]), "-")
			if err != nil || !reflect.DeepEqual(got, want[:2]) || !slices.Equal(warnings, []string{"standard input: is cut off in mid-packet, after 2 packets"}) {
				t.Errorf("%s, %d bytes: %d records, %v, %v", name, n, len(got), warnings, err)
			}
		}
	}
}

func TestFileDamageIsReportedWithItsPlace(t *testing.T) {
	records := numberedRecords(20, 10)
	for _, c := range []struct {
		format string
		at     int
		bytes  string
		cause  string
	}{
		{"pcap", 8, "\xff\xff\xff\x7f\xff\xff\xff\x7f", "2147483647 captured bytes"},
		{"pcap", 12, "\xff\xff\xff\xff", "4294967295 bytes on the wire"},
		{"pcap", 8, "\xff", "captured bytes, but"},
		{"pcap", 0, "\x01" + strings.Repeat("\x00", 31), "no length"},
		{"pcapng", 4, "\xfc\xff\xff\x7f", "a block cannot be"},
		{"pcapng", 4, "\x00\x00\x20\x00", "the limit is"},
		{"pcapng", 4, "\x40", "at its end"},
		{"pcapng", 8, "\x05", "interface 5"},
		{"pcapng", 12, "\xff\xff\xff\xff", "time"},
		{"pcapng", 20, "\xff", "too short"},
	} {
		data, start := fileEncodings[c.format](records), len(fileEncodings[c.format](records[:2]))
		copy(data[start+c.at:], c.bytes)
		path := saveFile(t, t.TempDir(), "f", data)
		got, _, err := readFiles(nil, path)
		place := fmt.Sprintf("%s: damaged at byte %d, after 2 packets: ", path, start)
		if len(got) != 2 || err == nil || !strings.HasPrefix(err.Error(), place) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s, %s: %d records, %v", c.format, c.cause, len(got), err)
		}
	}
	packed := gzipBytes(encodePcap(records))
	packed[len(packed)-6]++
	if _, _, err := readFiles(bytes.NewReader(packed), "-"); err == nil || !strings.Contains(err.Error(), "checksum") {
		t.Errorf("a wrong gzip checksum: %v", err)
	}
}

func TestFilesRefused(t *testing.T) {
	good := encodePcap(numberedRecords(1, 10))
	for cause, data := range map[string][]byte{
		"is empty":                        nil,
		"is not a pcap or pcapng capture": []byte("time,id\n1,2\n"),
		`it begins with "text"`:           gzipBytes([]byte("text")),
		"unpack it first":                 []byte("\xfd7zXZ\x00"),
		"is cut off inside its header":    good[:20],
		"holds no packets":                good[:pcapFileHeader],
		"link type 300 is not read":       slices.Concat(good[:20], []byte{44, 1, 0, 0}, good[24:]),
		"link type 239 (NFLOG)":           newNgFile().face(1, 6, 0).face(239, 6, 0).packet(1, 1, good).data,
		"too fine":                        newNgFile().face(1, 64, 0).data,
	} {
		path := saveFile(t, t.TempDir(), "f", data)
		if _, err := Open([]string{path}, nil); err == nil || !strings.HasPrefix(err.Error(), path+": ") || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", cause, err)
		}
		if _, _, err := readFiles(bytes.NewReader(data), "-"); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s, piped: %v", cause, err)
		}
	}
	for cause, paths := range map[string][]string{"is a folder": {t.TempDir()}, "absent": {"absent"}, "only once": {"-", "-"}, "no capture": nil} {
		if _, err := Open(paths, bytes.NewReader(good)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", cause, err)
		}
	}
}

func TestPcapngSectionsAndClocks(t *testing.T) {
	data, size := []byte("abcde"), uint32(5)
	f := newNgFile().face(127, 0, 0).face(1, 0x80|29, 100).packet(0, 7, data).packet(1, 3<<28, data)
	f.block(0xbad, nil, make([]byte, 2*maxBlock)...)
	f.section(binary.BigEndian).face(276, 12, 100).packet(0, 2e12+5000, data)
	f.block(blockSimple, []uint32{size}, data...).block(blockOldPacket, []uint32{f.halves(0, 9), 0, 1000, size, 60}, data...)
	want := []Record{{7e9, data, 5, 127}, {101.5e9, data, 5, 1}, {102e9 + 5, data, 5, 276}, {102e9 + 5, data, 5, 276}, {100e9 + 1, data, 60, 276}}
	got, warnings, err := readFiles(nil, saveFile(t, t.TempDir(), "f", f.data))
	if err != nil || !reflect.DeepEqual(got, want) || len(warnings) != 1 || !strings.Contains(warnings[0], "time goes back by 2s") {
		t.Errorf("%v, %v, %v", got, warnings, err)
	}
}

func TestRotatedFilesMergeWithFewOpen(t *testing.T) {
	const rotations, interfaces, each = 100, 3, 4
	want, dir := numberedRecords(rotations*interfaces*each, 10), t.TempDir()
	parts := make([][]Record, rotations*interfaces)
	for i, r := range want {
		part := i/(interfaces*each)*interfaces + i%interfaces
		parts[part] = append(parts[part], r)
	}
	paths := []string{saveFile(t, dir, "quiet", encodePcap(nil))}
	for i := range parts {
		paths = append(paths, saveFile(t, dir, fmt.Sprint(i), encodePcap(parts[i*7%len(parts)])))
	}
	files, err := Open(paths, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer files.Close()
	all, progress := slices.Clone(files.waiting), files.Progress()
	var r Record
	for i := range want {
		if err := files.Next(&r); err != nil || !reflect.DeepEqual(r, want[i]) || files.Progress() < progress {
			t.Fatalf("record %d: %+v, %v, progress %v", i, r, err, files.Progress())
		}
		progress = files.Progress()
		if open := slices.DeleteFunc(slices.Clone(all), func(f *captureFile) bool { return f.closers == nil }); len(open) > interfaces {
			t.Fatalf("%d files are open", len(open))
		}
	}
	if err := files.Next(&r); !errors.Is(err, io.EOF) || progress != 1 || !slices.Equal(files.Warnings(), []string{paths[0] + ": holds no packets"}) {
		t.Errorf("at the end: %v, progress %v, %v", err, progress, files.Warnings())
	}
	if _, _, err := readFiles(nil, slices.Repeat(paths[1:2], maxOpenFiles+1)...); err == nil || !strings.Contains(err.Error(), "overlap in time") {
		t.Errorf("too many at once: %v", err)
	}
}

func TestReadingFilesDoesNotAllocate(t *testing.T) {
	for name, encode := range fileEncodings {
		files, err := Open([]string{"-"}, bytes.NewReader(encode(numberedRecords(2000, 200))))
		if err != nil {
			t.Fatal(err)
		}
		var r Record
		if n := testing.AllocsPerRun(1500, func() { err = files.Next(&r) }); n != 0 || err != nil || files.Progress() != -1 {
			t.Errorf("%s: %v allocations a packet, %v, progress %v", name, n, err, files.Progress())
		}
	}
}

func FuzzFiles(f *testing.F) {
	for _, encode := range fileEncodings {
		data := encode(numberedRecords(2, 5))
		f.Add(data)
		f.Add(gzipBytes(data))
		f.Add(zstdBytes(data))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		records, _, err := readFiles(bytes.NewReader(data), "-")
		if err == nil && len(records) == 0 {
			t.Fatal("no packets and no error")
		}
		for _, r := range records {
			if r.Time < 0 || r.Length < len(r.Data) || len(r.Data) > maxRecord {
				t.Fatalf("%+v", r)
			}
		}
	})
}

// BenchmarkFiles reads and dissects a file in the page cache; an op is a packet.
func BenchmarkFiles(b *testing.B) {
	for name, encode := range fileEncodings {
		for _, payload := range []int{64, 1200} {
			b.Run(fmt.Sprintf("%s/%d", name, payload), func(b *testing.B) {
				paths := []string{saveFile(b, b.TempDir(), "f", encode(numberedRecords(50000, payload)))}
				var d Dissector
				var r Record
				var p Packet
				b.ReportAllocs()
				b.ResetTimer()
				for n := 0; n < b.N; {
					files, err := Open(paths, nil)
					if err != nil {
						b.Fatal(err)
					}
					for ; n < b.N && files.Next(&r) == nil; n++ {
						d.Dissect(&r, &p)
					}
					files.Close()
				}
			})
		}
	}
}
