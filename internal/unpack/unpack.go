// Package unpack reads files that are compressed with gzip or zstd.
package unpack

import (
	"bufio"
	"bytes"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// maxWindow bounds a decompressor's memory, as the zstd program does.
const maxWindow = 128 << 20

// Reader decompresses in, which starts with head. It returns nil, having read
// nothing, for a file that is not compressed.
func Reader(in io.Reader, head []byte) (io.ReadCloser, error) {
	switch {
	case bytes.HasPrefix(head, []byte("\x1f\x8b")):
		r, err := gzip.NewReader(bufio.NewReaderSize(in, 64<<10))
		if err != nil {
			return nil, err
		}
		return io.NopCloser(r), nil // its Close only repeats the last error
	case isZstd(head):
		r, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
		if err != nil {
			return nil, err
		}
		return r.IOReadCloser(), nil
	}
	return nil, nil
}

// isZstd also knows the skippable frame that pzstd puts first.
func isZstd(head []byte) bool {
	return len(head) >= 4 &&
		(string(head[:4]) == "\x28\xb5\x2f\xfd" || (head[0]&0xf0 == 0x50 && string(head[1:4]) == "\x2a\x4d\x18"))
}
