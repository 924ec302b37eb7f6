package keyframe

import (
	"bytes"

	"slwcache/internal/media/mpegts"
)

// maxPreamble is how far into a picture its first slice is looked for.
const maxPreamble = 8 << 10

var startCode = []byte{0, 0, 1}

// Picture tells from the packets of a transport stream's video whether decoding can begin at the latest PES packet.
type Picture struct {
	content []byte
	at      int // up to which the content has decided nothing
	// sequence says that the parameters have come, without which a key frame is of no use to a newcomer.
	sequence bool
}

// Read takes the packets of a picture, from the one that starts it until one has decided.
func (f *Picture) Read(p *mpegts.Packet, coding mpegts.StreamType) Kind {
	content := p.Payload()
	if p.StartsUnit() {
		*f = Picture{content: f.content[:0]}
		content, _ = p.Video()
	}
	switch {
	case p.StartsUnit() && p.RandomAccess(), coding == 0 && opensSequence(content):
		return Key
	case p.Scrambled(), coding == 0, len(f.content) > maxPreamble:
		return Other
	}
	f.content = append(f.content, content...)
	for {
		i := bytes.Index(f.content[f.at:], startCode)
		if i < 0 || f.at+i+len(startCode) == len(f.content) {
			return Undecided
		}
		next := f.at + i + len(startCode)
		unit, _, whole := bytes.Cut(f.content[next:], startCode)
		if len(unit) > 0 {
			if kind := f.unit(unit, coding); kind != Undecided || !whole {
				return kind
			}
		}
		f.at = next
	}
}

func (f *Picture) unit(unit []byte, coding mpegts.StreamType) (kind Kind) {
	const h264SPS, h265SPS, sequenceHeader, pictureHeader = 7, 33, 0xb3, 0
	switch coding {
	case mpegts.H264:
		kind, f.sequence = h264Unit(unit), f.sequence || unit[0]&0x1f == h264SPS
	case mpegts.H265:
		kind, f.sequence = h265Unit(unit), f.sequence || unit[0]>>1&0x3f == h265SPS
	default:
		if f.sequence = f.sequence || unit[0] == sequenceHeader; unit[0] == pictureHeader {
			kind = Key
		}
	}
	if kind == Key && !f.sequence {
		return Other
	}
	return kind
}
