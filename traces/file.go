package traces

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"

	"slwcache/internal/unpack"
)

const headBytes = 4096 // what a format is recognised by

// traceFile is an open file that counts the bytes taken from it.
type traceFile struct {
	name     string
	info     os.FileInfo // nil if the stream is no file
	stdin    bool
	raw      io.Reader
	consumed atomic.Int64
	closers  []io.Closer
}

func openTraceFile(path string, stdin io.Reader) (*traceFile, error) {
	f := &traceFile{name: path}
	if path == "-" {
		if stdin == nil {
			return nil, errors.New("there is no standard input to read")
		}
		f.name, f.raw, f.stdin = "standard input", stdin, true
	} else {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		f.raw, f.closers = file, []io.Closer{file}
	}
	if file, ok := f.raw.(*os.File); ok {
		f.info, _ = file.Stat() // without it only Progress is lost
	}
	return f, nil
}

func (f *traceFile) Read(p []byte) (int, error) {
	n, err := f.raw.Read(p)
	f.consumed.Add(int64(n))
	return n, err
}

func (f *traceFile) same(other *traceFile) bool {
	return (f.stdin && other.stdin) || (f.info != nil && other.info != nil && os.SameFile(f.info, other.info))
}

func (f *traceFile) close() error {
	var errs []error
	for _, closer := range f.closers {
		errs = append(errs, closer.Close())
	}
	f.closers = nil
	return errors.Join(errs...)
}

// content returns the file's bytes, decompressed, and a copy of the first few.
func (f *traceFile) content() (io.Reader, []byte, error) {
	if f.info != nil && f.info.IsDir() {
		return nil, nil, errors.New("it is a folder; name the files in it")
	}
	r, head, err := peekHead(f)
	if err != nil || looksLikeOracle(head) { // its first time may spell any magic number
		return r, head, err
	}
	unpacked, err := unpack.Reader(r, head)
	if err != nil {
		return nil, nil, damaged(err)
	}
	if unpacked == nil {
		return r, head, nil
	}
	f.closers = append(f.closers, unpacked)
	return peekHead(decompressed{unpacked})
}

func peekHead(r io.Reader) (io.Reader, []byte, error) {
	head, err := io.ReadAll(io.LimitReader(r, headBytes))
	if len(head) < headBytes { // it has ended, and a terminal would wait for more
		return bytes.NewReader(head), head, err
	}
	return io.MultiReader(bytes.NewReader(head), r), head, err
}

// decompressed puts a decompressor's errors in plain words.
type decompressed struct{ io.Reader }

func (d decompressed) Read(p []byte) (int, error) {
	n, err := d.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = damaged(err)
	}
	return n, err
}

func damaged(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return errors.New("the compressed file is truncated")
	}
	return fmt.Errorf("cannot decompress the file: %w", err)
}
