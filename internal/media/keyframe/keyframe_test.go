package keyframe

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
	detect  Detector
	payload string
	want    Kind
}{
	{"H.264 IDR", H264, "65 88", Key},
	{"H.264 slice", H264, "41 9a", Other},
	{"H.264 SPS", H264, "67 64", Undecided},
	{"H.264 filler", H264, "0c ff", Other},
	{"H.264 SPS, PPS and IDR", H264, "78 0002 6764 0002 68ee 0002 6588", Key},
	{"H.264 empty unit", H264, "78 0000 0000", Undecided},
	{"H.264 middle of an IDR", H264, "7c 05 00", Other},
	{"H.264 recovery point", H264, "06 06 01 c4 80", Key},
	{"H.264 recovery point after another message", H264, "06 00 03 00000301 06 01 c4 80", Key},
	{"H.264 picture timing", H264, "06 01 01 06 80", Undecided},
	{"H.265 CRA", H265, "2a01 80", Key},
	{"H.265 slice", H265, "0201 80", Other},
	{"H.265 VPS and IDR", H265, "6001 0003 40010c 0003 260180", Key},
	{"H.265 prefix SEI", H265, "4e01 05", Undecided},
	{"H.265 suffix SEI", H265, "5001 84", Other},
	{"H.265 middle of an IDR", H265, "6201 13 00", Other},
}

func TestKeyFrames(t *testing.T) {
	for _, c := range pictures {
		if got := c.detect(unhex(c.payload)); got != c.want {
			t.Errorf("%s: kind %d, want %d", c.name, got, c.want)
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
	tv, radio := MPEGTS(), MPEGTS()
	last := Undecided
	for range 50 { // five seconds, with a table every 100 ms
		if tv(tsPicture) == Key || tv(tsTable) == Key {
			t.Fatal("it begins in the middle of a group")
		}
		last = radio(tsTable)
	}
	if tv(tsSequence) != Key {
		t.Error("it does not begin at an SPS")
	}
	if last != Key {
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
		for _, detect := range []Detector{H264, H265, MPEGTS()} {
			detect(payload)
			if !bytes.Equal(payload, before) {
				t.Fatal("the payload has changed")
			}
		}
	})
}
