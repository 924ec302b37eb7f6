package capture

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"

	"slwcache/internal/unpack"
)

const (
	fileBuffer = 128 << 10
	// maxStepBack is how far time may go back in a file without a warning.
	maxStepBack = time.Second
)

// captureFile is one input of Files.
type captureFile struct {
	name  string
	rank  int       // among the files as named, for equal times
	pipe  io.Reader // of standard input
	size  int64     // -1 if it can be read only once
	head  Record    // the record that is next; only its time while the file is closed
	total *atomic.Int64

	format     fileFormat // nil while closed
	closers    []io.Closer
	compressed bool
	packets    int64
	readable   bool // some packet's link type is
	cutOff     bool
	stepBack   time.Duration // the longest
}

// open leaves the first record in head, or returns io.EOF.
func (f *captureFile) open() error {
	f.packets, f.size = 0, -1
	in := f.pipe
	if in == nil {
		file, err := os.Open(f.name)
		if err != nil {
			return err
		}
		in, f.closers = file, append(f.closers, file)
		if info, err := file.Stat(); err == nil && info.IsDir() {
			return fmt.Errorf("%s: is a folder; name the capture files in it", f.name)
		} else if err == nil && info.Mode().IsRegular() {
			f.size = info.Size()
		}
	}
	var err error
	f.format, err = f.detect(countingReader{in, f.total})
	if errors.Is(insideRecord(err), io.ErrUnexpectedEOF) {
		return fmt.Errorf("%s: is cut off inside its header", f.name)
	} else if err != nil {
		return fmt.Errorf("%s: %w", f.name, err)
	}
	f.head.Time = 0
	return f.advance()
}

// detect tells the format by its magic number, under one compression at most.
func (f *captureFile) detect(raw io.Reader) (fileFormat, error) {
	in := bufio.NewReaderSize(raw, fileBuffer)
	magic, err := in.Peek(4)
	unpacked, failed := unpack.Reader(in, magic)
	if failed != nil {
		return nil, failed
	}
	f.compressed = unpacked != nil
	if f.compressed {
		f.closers = append(f.closers, unpacked)
		in = bufio.NewReaderSize(unpacked, fileBuffer)
		magic, err = in.Peek(4)
	}
	switch string(magic) {
	case "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1":
		return newPcapFormat(in, magic[0] == 0xa1)
	case "\x0a\x0d\x0d\x0a":
		return &pcapngFormat{fileBytes: fileBytes{in: in}}, nil
	case "\xfd7zX", "\x04\x22\x4d\x18", "BZh9", "PK\x03\x04":
		return nil, errors.New("is compressed, but not with gzip or zstd; unpack it first")
	}
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case len(magic) == 0:
		return nil, errors.New("is empty")
	}
	return nil, fmt.Errorf("is not a pcap or pcapng capture: it begins with %q", magic)
}

// advance reads the next record into head. A file that is cut off just ends.
func (f *captureFile) advance() error {
	before := f.head.Time
	if err := f.format.Next(&f.head); err != nil {
		return f.explain(err)
	}
	f.packets++
	f.stepBack = max(f.stepBack, before-f.head.Time)
	f.readable = f.readable || readableLink(f.head.LinkType)
	return nil
}

func (f *captureFile) explain(err error) error {
	f.cutOff = errors.Is(err, io.ErrUnexpectedEOF)
	if !f.cutOff && !errors.Is(err, io.EOF) {
		place := fmt.Sprintf("byte %d", f.format.offset())
		if f.compressed {
			place += " of its unpacked data"
		}
		return fmt.Errorf("%s: damaged at %s, after %s: %w", f.name, place, packetCount(f.packets), err)
	}
	if f.packets > 0 && !f.readable {
		return fmt.Errorf("%s: %w", f.name, unreadableLinkError(f.head.LinkType))
	}
	return io.EOF
}

func (f *captureFile) warnings() []string {
	var lines []string
	switch {
	case f.cutOff && f.packets == 0:
		lines = append(lines, f.name+": is cut off before its first whole packet")
	case f.cutOff:
		lines = append(lines, fmt.Sprintf("%s: is cut off in mid-packet, after %s", f.name, packetCount(f.packets)))
	case f.packets == 0:
		lines = append(lines, f.name+": holds no packets")
	}
	if f.stepBack > maxStepBack {
		lines = append(lines, fmt.Sprintf("%s: time goes back by %v; reordercap sorts a capture", f.name, f.stepBack.Round(time.Millisecond)))
	}
	return lines
}

func (f *captureFile) close() error {
	var err error
	for _, c := range f.closers {
		err = errors.Join(err, c.Close())
	}
	f.closers, f.format, f.head.Data = nil, nil, nil
	return err
}

type countingReader struct {
	in    io.Reader
	total *atomic.Int64
}

func (c countingReader) Read(p []byte) (int, error) {
	n, err := c.in.Read(p)
	c.total.Add(int64(n))
	return n, err
}
