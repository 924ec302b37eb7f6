// Package audio finds the frames of MPEG audio, such as MP3, and of AAC in ADTS.
package audio

import "time"

// HeaderBytes is how much of a frame tells its size.
const HeaderBytes = 7

// Frame returns the size and the length in time of the frame that data begins with, or 0.
func Frame(data []byte) (size int, duration time.Duration) {
	var samples, rate int
	switch {
	case len(data) < HeaderBytes || data[0] != 0xff || data[1]&0xe0 != 0xe0:
	case data[1]&0xf6 == 0xf0:
		size, samples, rate = adts(data)
	default:
		size, samples, rate = mpeg(data)
	}
	if size < HeaderBytes || rate == 0 {
		return 0, 0
	}
	return size, time.Duration(samples) * time.Second / time.Duration(rate)
}

func adts(h []byte) (size, samples, rate int) {
	rates := [16]int{96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350}
	return int(h[3]&3)<<11 | int(h[4])<<3 | int(h[5]>>5), 1024 * (int(h[6]&3) + 1), rates[h[2]>>2&0xf]
}

// mpeg reads layers II and III.
func mpeg(h []byte) (size, samples, rate int) {
	const layer3, layer2, reserved, mpeg1 = 1, 2, 1, 3
	version, layer := h[1]>>3&3, h[1]>>1&3
	kbits, samples := [16]int{0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160}, 1152
	switch {
	case version == reserved, layer != layer2 && layer != layer3, h[2]>>2&3 == 3:
		return 0, 0, 0
	case version == mpeg1 && layer == layer3:
		kbits = [16]int{0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320}
	case version == mpeg1:
		kbits = [16]int{0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384}
	case layer == layer3:
		samples = 576
	}
	rate = [...]int{44100, 48000, 32000}[h[2]>>2&3] / [...]int{4, 0, 2, 1}[version]
	return samples/8*kbits[h[2]>>4]*1000/rate + int(h[2]>>1&1), samples, rate
}

// Sync returns the offset from which so many frames of one kind begin in step, or -1.
func Sync(data []byte, frames int) int {
search:
	for at := range data {
		for i, next := 0, at; i < frames; i++ {
			size, _ := Frame(data[min(next, len(data)):])
			if size == 0 || data[next+1] != data[at+1] {
				continue search
			}
			next += size
		}
		return at
	}
	return -1
}
