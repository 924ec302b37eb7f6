package mpegts

import (
	"bytes"
	"encoding/binary"
	"slices"
)

const (
	maxProgrammes   = 64
	maxTablePackets = 8 // a section has at most 1024 bytes
	sectionHeader   = 8
	crcBytes        = 4
	patID, pmtID    = 0, 2
)

// StreamType is a stream's coding, as a PMT names it.
type StreamType uint8

// The codings of video whose key frames can be told.
const (
	MPEG1Video StreamType = 0x01
	MPEG2Video StreamType = 0x02
	H264       StreamType = 0x1b
	H265       StreamType = 0x24
)

// Stream is one elementary stream.
type Stream struct {
	PID  uint16
	Type StreamType
}

// Tables follows a stream's PAT and PMTs. Its zero value has seen none.
type Tables struct {
	pat  psiTable
	pmts []*psiTable
}

// psiTable is the latest good section on a PID.
type psiTable struct {
	pid              uint16
	packets, section []byte
	nextPackets      []byte // of the one that is arriving
	nextSection      []byte
	video            Stream
}

// Read takes note of a packet, and reports whether it is a table's.
func (t *Tables) Read(p *Packet) bool {
	pid := p.PID()
	if pid == PAT {
		if t.pat.read(p, patID) {
			t.listProgrammes()
		}
		return true
	}
	for _, pmt := range t.pmts {
		if pmt.pid == pid {
			if pmt.read(p, pmtID) {
				pmt.video = firstVideo(pmt.content())
			}
			return true
		}
	}
	return false
}

// Packets returns a copy of the packets that last brought the PAT and the PMTs.
func (t *Tables) Packets() []byte {
	all := bytes.Clone(t.pat.packets)
	for _, pmt := range t.pmts {
		all = append(all, pmt.packets...)
	}
	return all
}

// Video returns the first programme's video, if that has a known coding.
func (t *Tables) Video() (s Stream, ok bool) {
	for _, pmt := range t.pmts {
		if pmt.video.Type != 0 {
			return pmt.video, true
		}
	}
	return s, false
}

func (t *Tables) listProgrammes() {
	old := t.pmts
	t.pmts = nil
	for list := t.pat.content(); len(list) >= 4 && len(t.pmts) < maxProgrammes; list = list[4:] {
		pid := binary.BigEndian.Uint16(list[2:]) & nullPID
		same := func(pmt *psiTable) bool { return pmt.pid == pid }
		switch i := slices.IndexFunc(old, same); {
		case binary.BigEndian.Uint16(list) == 0, slices.ContainsFunc(t.pmts, same): // programme 0 is the network's table
		case i >= 0:
			t.pmts = append(t.pmts, old[i])
		default:
			t.pmts = append(t.pmts, &psiTable{pid: pid})
		}
	}
}

func length12(field []byte) int { return int(binary.BigEndian.Uint16(field) & 0xfff) }

func firstVideo(pmt []byte) Stream {
	if len(pmt) < 4 {
		return Stream{}
	}
	for list := pmt[min(4+length12(pmt[2:]), len(pmt)):]; len(list) >= 5; list = list[min(5+length12(list[3:]), len(list)):] {
		if coding := StreamType(list[0]); slices.Contains([]StreamType{MPEG1Video, MPEG2Video, H264, H265}, coding) {
			return Stream{binary.BigEndian.Uint16(list[1:]) & nullPID, coding}
		}
	}
	return Stream{}
}

func (t *psiTable) content() []byte { return t.section[sectionHeader : len(t.section)-crcBytes] }

// read reports whether a packet ends a section that differs from the last.
func (t *psiTable) read(p *Packet, id byte) (changed bool) {
	payload := p.Payload()
	switch {
	case len(payload) == 0:
		return false
	case p.StartsUnit():
		payload = payload[min(1+int(payload[0]), len(payload)):]
		t.nextPackets, t.nextSection = t.nextPackets[:0], t.nextSection[:0]
	case len(t.nextPackets) == 0 || len(t.nextPackets) == maxTablePackets*PacketSize:
		return false
	}
	t.nextPackets, t.nextSection = append(t.nextPackets, p[:]...), append(t.nextSection, payload...)
	if len(t.nextSection) < 3 || len(t.nextSection) < 3+length12(t.nextSection[1:]) {
		return false
	}
	packets, section := t.nextPackets, t.nextSection[:3+length12(t.nextSection[1:])]
	t.nextPackets = packets[:0]
	changed = !bytes.Equal(section, t.section)
	if changed && (len(section) < sectionHeader+crcBytes || section[0] != id || section[5]&1 == 0 || CRC(section) != 0) {
		return false
	}
	t.packets, t.section = append(t.packets[:0], packets...), append(t.section[:0], section...)
	return changed
}

// CRC is the checksum that ends a section. Over a whole section it is 0.
func CRC(data []byte) uint32 {
	const polynomial = 0x04c11db7
	crc := ^uint32(0)
	for _, b := range data {
		crc ^= uint32(b) << 24
		for range 8 {
			crc = crc<<1 ^ polynomial*(crc>>31)
		}
	}
	return crc
}
