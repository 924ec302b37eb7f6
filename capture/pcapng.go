package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"time"
)

const (
	blockSection   = 0x0a0d0d0a
	blockInterface = 1
	blockOldPacket = 2
	blockSimple    = 3
	blockPacket    = 6
	byteOrderMagic = 0x1a2b3c4d
	blockFrame     = 12 // the type, and the length at both ends

	// maxBlock bounds a block that is read, maxSkippedBlock any other.
	maxBlock        = 1 << 20
	maxSkippedBlock = 128 << 20
	// maxInterfaces bounds the interfaces of a section.
	maxInterfaces = 1 << 16
)

// pcapngFormat reads pcapng. pcapgo.NgReader checks no block's length, so it
// takes a damaged file for one that was cut off and buffers up to 4 GiB; it
// also allocates for packet options, and rounds binary timestamps by up to 7%.
type pcapngFormat struct {
	fileBytes
	interfaces []pcapngInterface
	last       time.Duration // for simple packets, which have no time
}

type pcapngInterface struct {
	link       uint16
	snapLength uint32
	perSecond  uint64 // ticks of its clock
	shift      int64  // seconds to add
}

func (f *pcapngFormat) Next(r *Record) error {
	for {
		kind, size, err := f.blockHeader()
		if err != nil {
			return err
		}
		isPacket := kind == blockPacket || kind == blockOldPacket || kind == blockSimple
		if isPacket || kind == blockSection || kind == blockInterface {
			err = f.readBlock(kind, size, r)
		} else {
			err = f.skipBlock(size)
		}
		if err != nil {
			return insideRecord(err)
		}
		f.at += int64(size)
		if isPacket {
			return nil
		}
	}
}

func (f *pcapngFormat) blockHeader() (kind, size uint32, err error) {
	head, err := f.header(blockFrame)
	if err != nil {
		return 0, 0, err
	}
	kind = f.uint32(head)
	if kind == blockSection {
		f.bigEndian = binary.BigEndian.Uint32(head[8:]) == byteOrderMagic
		if f.uint32(head[8:]) != byteOrderMagic {
			return 0, 0, errors.New("a section with no byte order")
		}
	}
	size = f.uint32(head[4:])
	if size < blockFrame || size%4 != 0 || size > maxSkippedBlock {
		return 0, 0, fmt.Errorf("a block cannot be %d bytes long", size)
	}
	return kind, size, nil
}

func (f *pcapngFormat) skipBlock(size uint32) error {
	if _, err := f.in.Discard(int(size) - 4); err != nil {
		return err
	}
	_, err := f.blockEnd(4, size)
	return err
}

// blockEnd reads the last n bytes of a block, and checks its closing length.
func (f *pcapngFormat) blockEnd(n int, size uint32) ([]byte, error) {
	data, err := f.take(n)
	if err != nil {
		return nil, err
	}
	if closing := f.uint32(data[n-4:]); closing != size {
		return nil, fmt.Errorf("a block's length is %d at its start and %d at its end", size, closing)
	}
	return data[:n-4], nil
}

var errShortBlock = errors.New("a block is too short for its contents")

func (f *pcapngFormat) readBlock(kind, size uint32, r *Record) error {
	if size > maxBlock {
		return fmt.Errorf("a block of %d bytes (the limit is %d)", size, maxBlock)
	}
	block, err := f.blockEnd(int(size), size)
	if err != nil {
		return err
	}
	switch body := block[8:]; kind {
	case blockSection:
		return f.readSection(body)
	case blockInterface:
		return f.readInterface(body)
	case blockSimple:
		return f.readSimplePacket(body, r)
	default:
		return f.readPacket(kind, body, r)
	}
}

func (f *pcapngFormat) readSection(body []byte) error {
	if len(body) < 16 {
		return errShortBlock
	}
	if major := f.uint16(body[4:]); major != 1 {
		return fmt.Errorf("pcapng version %d is not read", major)
	}
	f.interfaces = f.interfaces[:0]
	return nil
}

func (f *pcapngFormat) readInterface(body []byte) error {
	const optionEnd, optionResolution, optionShift = 0, 9, 14
	if len(body) < 8 {
		return errShortBlock
	}
	if len(f.interfaces) == maxInterfaces {
		return fmt.Errorf("a section has more than %d interfaces", maxInterfaces)
	}
	face := pcapngInterface{link: f.uint16(body), snapLength: f.uint32(body[4:]), perSecond: 1e6}
	for options := body[8:]; len(options) > 0 && f.uint16(options) != optionEnd; {
		code, size := f.uint16(options), int(f.uint16(options[2:]))
		value, padded := options[4:], (size+3)&^3
		switch {
		case padded > len(value):
			return errShortBlock
		case code == optionResolution && size == 1:
			face.perSecond = ticksPerSecond(value[0])
			if face.perSecond == 0 {
				return fmt.Errorf("an interface has the time resolution %#x, which is too fine", value[0])
			}
		case code == optionShift && size == 8 && f.bigEndian:
			face.shift = int64(binary.BigEndian.Uint64(value))
		case code == optionShift && size == 8:
			face.shift = int64(binary.LittleEndian.Uint64(value))
		}
		options = value[padded:]
	}
	f.interfaces = append(f.interfaces, face)
	return nil
}

// ticksPerSecond returns 0 if 64 bits cannot hold the answer.
func ticksPerSecond(resolution byte) uint64 {
	switch {
	case resolution&0x80 != 0:
		return 1 << (resolution & 0x7f)
	case resolution > 19:
		return 0
	}
	return uint64(math.Pow10(int(resolution)))
}

func (f *pcapngFormat) readPacket(kind uint32, body []byte, r *Record) error {
	if len(body) < 20 {
		return errShortBlock
	}
	index := f.uint32(body)
	if kind == blockOldPacket {
		index = uint32(f.uint16(body))
	}
	if index >= uint32(len(f.interfaces)) {
		return fmt.Errorf("a packet of interface %d, which the section does not describe", index)
	}
	face := &f.interfaces[index]
	var ok bool
	f.last, ok = face.time(uint64(f.uint32(body[4:]))<<32 | uint64(f.uint32(body[8:])))
	if !ok {
		return errors.New("a packet's time is not between 1970 and 2106")
	}
	return f.fill(r, face, body[20:], f.uint32(body[12:]), f.uint32(body[16:]))
}

func (f *pcapngFormat) readSimplePacket(body []byte, r *Record) error {
	if len(body) < 4 {
		return errShortBlock
	}
	if len(f.interfaces) == 0 {
		return errors.New("a packet in a section that describes no interface")
	}
	face, onWire := &f.interfaces[0], f.uint32(body)
	captured := onWire
	if face.snapLength != 0 {
		captured = min(onWire, face.snapLength)
	}
	return f.fill(r, face, body[4:], captured, onWire)
}

func (f *pcapngFormat) fill(r *Record, face *pcapngInterface, data []byte, captured, onWire uint32) error {
	if err := checkLengths(captured, onWire); err != nil {
		return err
	}
	if int(captured) > len(data) {
		return errShortBlock
	}
	r.Time, r.Data, r.Length, r.LinkType = f.last, data[:captured:captured], int(max(onWire, captured)), face.link
	return nil
}

// time converts ticks, and reports false outside the range of a pcap file's times.
func (i *pcapngInterface) time(ticks uint64) (time.Duration, bool) {
	high, low := bits.Mul64(ticks, uint64(time.Second))
	if high >= i.perSecond {
		return 0, false
	}
	nanoseconds, _ := bits.Div64(high, low, i.perSecond)
	seconds := int64(nanoseconds/1e9) + i.shift
	return time.Duration(seconds*1e9 + int64(nanoseconds%1e9)), seconds >= 0 && seconds <= math.MaxUint32
}
