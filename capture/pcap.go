package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/gopacket/gopacket/pcapgo"
)

const (
	// maxRecord bounds a packet's captured bytes, as libpcap does.
	maxRecord = 256 << 10
	// maxWireLength bounds a packet's original length, far above what offloading makes.
	maxWireLength = 16 << 20
)

// fileFormat reads records. It gives io.EOF between two of them, and
// io.ErrUnexpectedEOF inside one.
type fileFormat interface {
	Source
	// offset is where the record that comes next, or that failed, begins.
	offset() int64
}

// fileBytes reads the records of either format, where it can without copying them.
type fileBytes struct {
	in        *bufio.Reader
	at        int64
	bigEndian bool
	large     []byte // a record that in's buffer cannot hold
}

func (f *fileBytes) offset() int64 { return f.at }

// header returns the first n bytes of the next record, and leaves them unread.
func (f *fileBytes) header(n int) ([]byte, error) {
	head, err := f.in.Peek(n)
	if err != nil && len(head) > 0 {
		err = insideRecord(err)
	}
	return head, err
}

// take reads n bytes, which are valid until the next read.
func (f *fileBytes) take(n int) (data []byte, err error) {
	if n > f.in.Size() {
		f.large = slices.Grow(f.large[:0], n)[:n]
		data = f.large
		_, err = io.ReadFull(f.in, data)
		return data, err
	}
	data, err = f.in.Peek(n)
	if err == nil {
		_, err = f.in.Discard(n)
	}
	return data, err
}

func (f *fileBytes) uint16(b []byte) uint16 {
	if f.bigEndian {
		return binary.BigEndian.Uint16(b)
	}
	return binary.LittleEndian.Uint16(b)
}

func (f *fileBytes) uint32(b []byte) uint32 {
	if f.bigEndian {
		return binary.BigEndian.Uint32(b)
	}
	return binary.LittleEndian.Uint32(b)
}

func checkLengths(captured, onWire uint32) error {
	switch {
	case captured > maxRecord:
		return fmt.Errorf("a packet of %d captured bytes (the limit is %d)", captured, maxRecord)
	case onWire > maxWireLength:
		return fmt.Errorf("a packet of %d bytes on the wire (the limit is %d)", onWire, maxWireLength)
	}
	return nil
}

// insideRecord is the error of a read that had to succeed.
func insideRecord(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func unreadableLinkError(link uint16) error {
	return fmt.Errorf("%s is not read; those that are: %s", linkName(link), readableLinks)
}

const (
	pcapFileHeader   = 24
	pcapRecordHeader = 16
)

// pcapFormat leaves only the file's header to pcapgo, which would copy every packet.
type pcapFormat struct {
	fileBytes
	link uint16
	tick time.Duration
}

func newPcapFormat(in *bufio.Reader, bigEndian bool) (fileFormat, error) {
	header, err := pcapgo.NewReader(in)
	if err != nil {
		return nil, err
	}
	link := uint16(header.LinkType())
	if !readableLink(link) {
		return nil, unreadableLinkError(link)
	}
	return &pcapFormat{fileBytes{in: in, at: pcapFileHeader, bigEndian: bigEndian}, link, header.Resolution().ToDuration()}, nil
}

func (f *pcapFormat) Next(r *Record) error {
	head, err := f.header(pcapRecordHeader)
	if err != nil {
		return err
	}
	seconds, ticks, captured, onWire := f.uint32(head), f.uint32(head[4:]), f.uint32(head[8:]), f.uint32(head[12:])
	switch err := checkLengths(captured, onWire); {
	case err != nil:
		return err
	case onWire == 0 && seconds == 0 && f.at > pcapFileHeader:
		return io.ErrUnexpectedEOF // a tail of zeros, as a power cut leaves
	case onWire == 0:
		return errors.New("a packet of no length")
	case captured > onWire:
		return fmt.Errorf("a packet of %d captured bytes, but %d on the wire", captured, onWire)
	}
	record, err := f.take(pcapRecordHeader + int(captured))
	if err != nil {
		return insideRecord(err)
	}
	f.at += int64(len(record))
	r.Time = time.Duration(seconds)*time.Second + time.Duration(ticks)*f.tick
	r.Data, r.Length, r.LinkType = record[pcapRecordHeader:len(record):len(record)], int(onWire), f.link
	return nil
}
