package capture

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/gopacket/gopacket/pcapgo"
)

const (
	pcapFileHeader   = 24
	pcapRecordHeader = 16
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

type pcapFormat struct {
	reader *pcapgo.Reader
	at     int64
}

func newPcapFormat(in *bufio.Reader) (fileFormat, error) {
	reader, err := pcapgo.NewReader(in)
	if err != nil {
		return nil, err
	}
	if link := uint16(reader.LinkType()); !readableLink(link) {
		return nil, unreadableLinkError(link)
	}
	// The reader would believe any length up to the header's, which may be 4 GiB.
	reader.SetSnaplen(maxRecord)
	return &pcapFormat{reader: reader, at: pcapFileHeader}, nil
}

func (f *pcapFormat) offset() int64 { return f.at }

func (f *pcapFormat) Next(r *Record) error {
	data, info, err := f.reader.ZeroCopyReadPacketData()
	if err != nil && info.Timestamp.IsZero() { // not even a header
		return err
	}
	if err := checkLengths(uint32(info.CaptureLength), uint32(info.Length)); err != nil {
		return err
	}
	if info.Length == 0 && info.Timestamp.Unix() == 0 && f.at > pcapFileHeader {
		return io.ErrUnexpectedEOF // a tail of zeros, as a power cut leaves
	}
	if info.Length == 0 {
		return errors.New("a packet of no length")
	}
	if err != nil {
		return insideRecord(err)
	}
	f.at += pcapRecordHeader + int64(len(data))
	r.Time, r.Data, r.Length, r.LinkType = time.Duration(info.Timestamp.UnixNano()), data, info.Length, uint16(f.reader.LinkType())
	return nil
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
