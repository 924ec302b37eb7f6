package audio

import "bytes"

// TagHeaderBytes is how much of an ID3v2 tag tells its size.
const TagHeaderBytes = 10

// Tag returns the size of the ID3v2 tag that data begins with, or 0.
func Tag(data []byte) (size int) {
	if len(data) < TagHeaderBytes || !bytes.HasPrefix(data, []byte("ID3")) || data[3] > 4 {
		return 0
	}
	for _, b := range data[6:TagHeaderBytes] {
		size = size<<7 | int(b&0x7f)
	}
	if data[5]&0x10 != 0 { // it has a footer
		size += TagHeaderBytes
	}
	return TagHeaderBytes + size
}
