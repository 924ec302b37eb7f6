package rtsp

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

var pictures = []struct {
	name    string
	judge   judge
	payload string
	want    verdict
}{
	{"H.264 IDR", judgeH264, "65 88", keyFrame},
	{"H.264 slice", judgeH264, "41 9a", otherFrame},
	{"H.264 SPS", judgeH264, "67 64", undecided},
	{"H.264 filler", judgeH264, "0c ff", otherFrame},
	{"H.264 SPS, PPS and IDR", judgeH264, "78 0002 6764 0002 68ee 0002 6588", keyFrame},
	{"H.264 empty unit", judgeH264, "78 0000 0000", undecided},
	{"H.264 middle of an IDR", judgeH264, "7c 05 00", otherFrame},
	{"H.264 recovery point", judgeH264, "06 06 01 c4 80", keyFrame},
	{"H.264 recovery point after another message", judgeH264, "06 00 03 00000301 06 01 c4 80", keyFrame},
	{"H.264 picture timing", judgeH264, "06 01 01 06 80", undecided},
	{"H.265 CRA", judgeH265, "2a01 80", keyFrame},
	{"H.265 slice", judgeH265, "0201 80", otherFrame},
	{"H.265 VPS and IDR", judgeH265, "6001 0003 40010c 0003 260180", keyFrame},
	{"H.265 prefix SEI", judgeH265, "4e01 05", undecided},
	{"H.265 suffix SEI", judgeH265, "5001 84", otherFrame},
	{"H.265 middle of an IDR", judgeH265, "6201 13 00", otherFrame},
}

func TestKeyFrames(t *testing.T) {
	for _, c := range pictures {
		if got := c.judge(unhex(c.payload)); got != c.want {
			t.Errorf("%s: verdict %d, want %d", c.name, got, c.want)
		}
	}
}

func transportPacket(text string) []byte {
	head := unhex(text)
	return append(head, bytes.Repeat([]byte{0xff}, 188-len(head))...)
}

var (
	tsTable    = transportPacket("47 4000 10")
	tsPicture  = transportPacket("47 4100 10 000001e0 0000 8000 00 00000141")
	tsSequence = transportPacket("47 4100 10 000001e0 0000 8000 00 00000109f0 00000167")
)

func TestTransportStreamWithoutMarks(t *testing.T) {
	var tv, radio transportStream
	last := undecided
	for range 50 { // five seconds, with a table every 100 ms
		if tv.judge(tsPicture) == keyFrame || tv.judge(tsTable) == keyFrame {
			t.Fatal("it begins in the middle of a group")
		}
		last = radio.judge(tsTable)
	}
	if tv.judge(tsSequence) != keyFrame {
		t.Error("it does not begin at an SPS")
	}
	if last != keyFrame {
		t.Error("radio never begins")
	}
}

func FuzzKeyFrames(f *testing.F) {
	for _, c := range pictures {
		f.Add(unhex(c.payload))
	}
	f.Add(tsTable)
	f.Add(tsSequence)
	f.Fuzz(func(t *testing.T, payload []byte) {
		before := bytes.Clone(payload)
		for _, j := range []judge{judgeH264, judgeH265, new(transportStream).judge} {
			if j(payload); !bytes.Equal(payload, before) {
				t.Fatal("the payload has changed")
			}
		}
	})
}
