package httpsource

import (
	"bufio"
	"bytes"
	"io"
	"testing"
	"testing/iotest"

	"slwcache/internal/lab/tslab"
	"slwcache/internal/tv/tape"
)

func FuzzSniff(f *testing.F) {
	f.Add(append([]byte("ID3\x04\x00\x00\x00\x00\x00\x01x"), tslab.Audio(0, 4)...))
	f.Add(tslab.Signal{}.Picture(0)[7:])
	f.Fuzz(func(t *testing.T, response []byte) {
		body := bufio.NewReaderSize(iotest.HalfReader(bytes.NewReader(response)), bufferBytes)
		_, format, _ := sniff(body)
		if rest, _ := io.ReadAll(body); !bytes.HasSuffix(response, rest) || format == tape.MPEGTS && rest[0] != 0x47 || format == tape.Audio && rest[0] != 0xff {
			t.Errorf("format %d begins with %.4x", format, rest)
		}
	})
}
