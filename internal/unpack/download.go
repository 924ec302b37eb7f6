package unpack

import (
	"archive/zip"
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/mikelolasagasti/xz"
)

// maxZip bounds a zip archive, which is held in memory because its index is at its end.
const maxZip = 128 << 20

// Download is Reader for what providers publish, which may also be xz or zip.
// Of a zip archive it reads the largest file.
func Download(in *bufio.Reader) (io.ReadCloser, error) {
	head, err := in.Peek(6)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case string(head) == "\xfd7zXZ\x00":
		r, err := xz.NewReader(in, maxWindow)
		if err != nil {
			return nil, err
		}
		return io.NopCloser(r), nil
	case bytes.HasPrefix(head, []byte("PK\x03\x04")):
		return largestFile(in)
	}
	return Reader(in, head)
}

func largestFile(in io.Reader) (io.ReadCloser, error) {
	packed, err := io.ReadAll(io.LimitReader(in, maxZip+1))
	if err != nil {
		return nil, err
	}
	if len(packed) > maxZip {
		return nil, fmt.Errorf("a zip archive may have %d bytes; use gzip or xz", maxZip)
	}
	archive, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	if err != nil {
		return nil, err
	}
	if len(archive.File) == 0 {
		return nil, errors.New("the zip archive is empty")
	}
	return slices.MaxFunc(archive.File, func(a, b *zip.File) int {
		return cmp.Compare(a.UncompressedSize64, b.UncompressedSize64)
	}).Open()
}
