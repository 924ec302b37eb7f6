package multicast

import (
	"net/netip"

	"github.com/pion/rtp"

	"slwcache/internal/media/mpegts"
)

const (
	syncByte = 0x47

	typeMPEGAudio = 14 // RFC 3551
	typeMPEGTS    = 33
	firstDynamic  = 96
	audioHeader   = 4 // RFC 2250
)

// sender is what the datagrams of one stream have in common.
type sender struct {
	from        netip.AddrPort
	rtp         bool
	ssrc        uint32
	payloadType uint8
}

// datagram is media, and where it belongs.
type datagram struct {
	sender    sender
	number    uint16
	timestamp uint32
	payload   []byte
}

// parser tells RTP from plain UDP by content, since lists often name the wrong one.
type parser struct {
	packet rtp.Packet // kept, so that its lists are allocated once
}

// parse finds the media in a datagram. Only a sender that is known may begin one in mid-packet.
func (p *parser) parse(from netip.AddrPort, data []byte, known, rival sender) (d datagram, ok bool) {
	plain := sender{from: from}
	isPlain := plain == known || plain == rival
	if len(data) == 0 || data[0]>>6 != 2 {
		return datagram{sender: plain, payload: data}, isPlain || isTS(data) || isAudio(data)
	}
	if p.packet.Unmarshal(data) == nil {
		h := &p.packet.Header
		d = datagram{sender{from, true, h.SSRC, h.PayloadType}, h.SequenceNumber, h.Timestamp, p.packet.Payload}
		switch {
		case h.PayloadType == typeMPEGAudio:
			d.payload = d.payload[min(audioHeader, len(d.payload)):]
			ok = !isPlain && isAudio(d.payload)
		case h.PayloadType == typeMPEGTS && !isPlain:
			ok = len(d.payload) > 0 && d.payload[0] == syncByte
		case h.PayloadType == typeMPEGTS, h.PayloadType >= firstDynamic && !isPlain:
			ok = len(d.payload)%mpegts.PacketSize == 0 && inStep(d.payload)
		}
		if ok || d.sender == known || d.sender == rival {
			return d, true
		}
	}
	return datagram{sender: plain, payload: data}, isPlain
}

// isTS allows for senders that fill their datagrams with no regard for packets, as ffmpeg does by default.
func isTS(data []byte) bool {
	for at := 1; at < mpegts.PacketSize && at+2*mpegts.PacketSize < len(data); at++ {
		if inStep(data[at:]) {
			return true
		}
	}
	return len(data) >= mpegts.PacketSize && data[0] == syncByte
}

func inStep(data []byte) bool {
	for at := 0; at < len(data); at += mpegts.PacketSize {
		if data[at] != syncByte {
			return false
		}
	}
	return len(data) > 0
}

// isAudio looks for the sync word of MP3 and ADTS. Stuffing has none.
func isAudio(data []byte) bool {
	return len(data) > 4 && data[0] == 0xff && data[1] >= 0xe0 && data[1] != 0xff
}
