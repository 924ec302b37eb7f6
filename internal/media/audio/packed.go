package audio

import (
	"encoding/binary"
	"time"
)

// IsAAC reports whether a frame is AAC in ADTS, and not MPEG audio.
func IsAAC(frame []byte) bool { return len(frame) >= 2 && frame[1]&0xf6 == 0xf0 }

// Timestamp returns the ID3 tag that tells when a segment of packed audio begins (RFC 8216, section 3.4).
func Timestamp(clock time.Duration) []byte {
	const owner = "com.apple.streaming.transportStreamTimestamp\x00"
	const header, content = 10, byte(len(owner) + 8)
	tag := append([]byte{'I', 'D', '3', 4, 0, 0, 0, 0, 0, header + content, 'P', 'R', 'I', 'V', 0, 0, 0, content, 0, 0}, owner...)
	return binary.BigEndian.AppendUint64(tag, uint64(clock.Microseconds()*9+50)/100%(1<<33))
}
