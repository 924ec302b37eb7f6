package mux

import (
	"bytes"
	"testing"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/mpegts/codecs"

	"slwcache/internal/media/mpegts"
)

func TestVideoHasTheClockAndKeyFramesHaveTheirParameters(t *testing.T) {
	var out bytes.Buffer
	sps, pps, sound := []byte{0x67, 0xaa}, []byte{0x68, 0xbb}, []byte{0xff, 0xf3, 0x94, 0xcc}
	m, err := New(&out, []Track{{Codec: &codecs.MPEG1Audio{}}, {Codec: &codecs.H264{}, Parameters: [][]byte{sps, nil, pps}}})
	if err != nil {
		t.Fatal(err)
	}
	for _, u := range []Unit{
		{Track: 0, Data: [][]byte{sound}},
		{Track: 1, Data: [][]byte{nil}},
		{Track: 1, PTS: -1, DTS: -3600, Data: [][]byte{{0x65, 1}}},
		{Track: 1, Data: [][]byte{{0x41, 2}}},
		{Track: 1, Data: [][]byte{{0x67, 0xdd}, pps, {0x65, 3}}},
	} {
		if err := m.Write(u); err != nil {
			t.Fatal(err)
		}
	}
	if bytes.Count(out.Bytes(), sps) != 1 || !bytes.Contains(out.Bytes(), sound) || out.Len()%mpegts.PacketSize != 0 {
		t.Errorf("got %x", out.Bytes())
	}
	var tables mpegts.Tables
	for _, p := range mpegts.Packets(out.Bytes()) {
		tables.Read(p)
		video, _ := tables.Video()
		if _, clocked := p.PCR(); clocked && p.PID() != video.PID {
			t.Errorf("the clock is on PID %d, and video on %d", p.PID(), video.PID)
		}
	}
}
