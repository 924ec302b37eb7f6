package traces

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"time"

	"slwcache/pieces"
)

// An oracleGeneral record is little-endian: uint32 seconds, uint64 id, uint32
// size, and the int64 number, from 1, of the next record with that id, or -1.
const (
	oracleIDAt   = 4
	oracleSizeAt = 12
	oracleNextAt = 16
	oracleBytes  = 24

	oracleBlock = 4096 * oracleBytes

	// The bits of an id above these count channels from 0, in the order met.
	oraclePieceBits = 48
	oraclePieceMask = 1<<oraclePieceBits - 1
)

// plausibleNext allows what tools write for "never" and "unknown", and no text.
func plausibleNext(record []byte) bool {
	next := int64(binary.LittleEndian.Uint64(record[oracleNextAt:]))
	return (next >= -2 && next < 1<<40) || next == math.MaxInt64
}

// looksLikeOracle judges by the first records, as the format has no header.
func looksLikeOracle(head []byte) bool {
	const enough = 16
	head = head[:min(len(head)/oracleBytes, enough)*oracleBytes]
	filled := false
	for record := range slices.Chunk(head, oracleBytes) {
		if !plausibleNext(record) {
			return false
		}
		filled = filled || [12]byte(record[oracleSizeAt:]) != [12]byte{}
	}
	return filled
}

// oracleReader keeps the file's order, which is what libCacheSim simulates.
type oracleReader struct {
	in       *Input
	name     string
	r        io.Reader
	buffer   []byte
	rest     []byte
	records  int64 // returned so far
	seconds  uint32
	stepped  bool             // time has gone back
	channels []pieces.Channel // by an id's top bits
	foreign  bool             // the top bits do not count channels
}

func newOracleReader(in *Input, name string, r io.Reader) *oracleReader {
	return &oracleReader{in: in, name: name, r: r, buffer: make([]byte, oracleBlock)}
}

func (o *oracleReader) Read(batch []Request) (int, error) {
	if err := o.fill(); err != nil {
		return 0, err
	}
	batch = batch[:min(len(batch), len(o.rest)/oracleBytes)]
	rest := o.rest
	for i := range batch {
		record := rest[:oracleBytes]
		rest = rest[oracleBytes:]
		if !plausibleNext(record) {
			return 0, o.errorf(i, "the file is damaged: the next access is no record number")
		}
		if seconds := binary.LittleEndian.Uint32(record); seconds >= o.seconds {
			o.seconds = seconds
		} else if !o.stepped {
			o.stepped = true
			o.in.warn(o.errorf(i, "time goes back; such records keep their place and take the latest time"))
		}
		r := &batch[i]
		r.Time, r.Viewer = time.Duration(o.seconds)*time.Second, 0
		r.Size = int64(binary.LittleEndian.Uint32(record[oracleSizeAt:]))
		id := binary.LittleEndian.Uint64(record[oracleIDAt:])
		if top := id >> oraclePieceBits; top < uint64(len(o.channels)) {
			r.Channel, r.Piece = o.channels[top], id&oraclePieceMask
		} else if err := o.splitNew(id, r); err != nil {
			return 0, o.errorf(i, "%w", err)
		}
	}
	o.rest = rest
	o.records += int64(len(batch))
	return len(batch), nil
}

// splitNew takes an id whose top bits are no known channel. If they are not the
// next one either, as in hashed ids, no channel is added ever after and such ids
// are whole piece numbers of the first. So ids and pieces stay one to one.
func (o *oracleReader) splitNew(id uint64, r *Request) error {
	o.foreign = o.foreign || id>>oraclePieceBits != uint64(len(o.channels))
	if !o.foreign || len(o.channels) == 0 {
		number, err := o.in.channels.number([]byte(strconv.Itoa(len(o.channels))))
		if err != nil {
			return err
		}
		o.channels = append(o.channels, pieces.Channel(number))
	}
	if o.foreign {
		r.Channel, r.Piece = o.channels[0], id
	} else {
		r.Channel, r.Piece = o.channels[len(o.channels)-1], id&oraclePieceMask
	}
	return nil
}

func (o *oracleReader) fill() error {
	if len(o.rest) >= oracleBytes {
		return nil
	}
	kept := copy(o.buffer, o.rest)
	n, err := io.ReadAtLeast(o.r, o.buffer[kept:], oracleBytes-kept)
	o.rest = o.buffer[:kept+n]
	switch {
	case err == nil:
		return nil
	case !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF):
		return o.errorf(0, "%w", err)
	case len(o.rest) > 0:
		return o.errorf(0, "the file is truncated: the record has %d of its %d bytes", len(o.rest), oracleBytes)
	}
	return io.EOF
}

// errorf speaks of the record at an index of the current batch.
func (o *oracleReader) errorf(index int, format string, args ...any) error {
	return fmt.Errorf("%s: record %d: %w", o.name, o.records+int64(index)+1, fmt.Errorf(format, args...))
}
