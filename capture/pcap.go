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
