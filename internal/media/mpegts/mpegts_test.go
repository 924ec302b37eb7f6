package mpegts

import (
	"bytes"
	"slices"
	"testing"
)

func packet(head ...byte) []byte {
	return append(head, bytes.Repeat([]byte{0xff}, PacketSize-len(head))...)
}

var (
	table   = packet(0x47, 0x40, 0, 0x10)
	picture = packet(0x47, 0x41, 0, 0x30, 1, 0x40, 0, 0, 1, 0xe0, 0, 0, 0x80, 0, 1, 0xaa, 0xbb)
	sound   = packet(0x47, 0x41, 1, 0x10, 0, 0, 1, 0xc0)
)

func TestPacketsAreReadUpToTheFirstBadOne(t *testing.T) {
	var pids []uint16
	for at, p := range Packets(slices.Concat(table, picture, sound, sound[1:], sound)) {
		pids = append(pids, p.PID())
		if content, video := p.Video(); video != (at == PacketSize) || p.RandomAccess() != video || video && content[0] != 0xbb {
			t.Errorf("the packet at %d has video: %v, %x", at, video, content)
		}
	}
	if !slices.Equal(pids, []uint16{PAT, 0x100, 0x101}) {
		t.Errorf("got %x", pids)
	}
}

func FuzzBlank(f *testing.F) {
	f.Add(slices.Concat(table, picture, sound), uint16(0x100))
	f.Add(packet(0x47, 0x41, 0, 0x30, 0xff), uint16(0x100))
	f.Fuzz(func(t *testing.T, data []byte, pid uint16) {
		blanked := bytes.Clone(data)
		Blank(blanked, pid)
		for at, p := range Packets(data) {
			after := (*Packet)(blanked[at:])
			if _, video := after.Video(); p.PID() == pid && (after.PID() != nullPID || video) || p.PID() != pid && *after != *p {
				t.Fatalf("%x has become %x", p, after)
			}
			p.Video()
		}
	})
}
