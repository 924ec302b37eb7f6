package rtsp

import (
	"bufio"
	"bytes"
	"testing"
)

func FuzzNeighbourMessage(f *testing.F) {
	f.Add(appendPacket(nil, &packet{raw: []byte{0x80, 96, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3, 9}, at: 5, ticks: 7, lost: 1, track: 1}, 0))
	f.Add(appendPacket(nil, &packet{raw: []byte{0xa0, 96, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3, 9, 0, 2}}, 0))
	f.Add([]byte{packetMessage, 0xff, 0xff, 0xff, 0xff})
	f.Fuzz(func(t *testing.T, data []byte) {
		_, body, err := readMessage(bufio.NewReader(bytes.NewReader(data)))
		if err != nil {
			return
		}
		a, err := parsePacket(body, []int64{90000, 48000}, make([]uint16, 2))
		if err != nil {
			return
		}
		if raw, err := a.Marshal(); err == nil && !a.repeats(packet{raw: raw}) {
			t.Errorf("%x is not found to repeat itself", raw)
		}
	})
}
