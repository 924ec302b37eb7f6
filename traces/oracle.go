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
	stepped  bool           // time has gone back
	channels pieces.Channel // met so far; the file is its Input's only one
	foreign  bool           // the top bits do not count channels
}

func (o *oracleReader) Read(batch []Request) (int, error) {
	if err := o.fill(); err != nil {
		return 0, err
	}
	batch = batch[:min(len(batch), len(o.rest)/oracleBytes)]
	for i := o.decode(batch, 0); i < len(batch); i = o.decode(batch, i+1) {
		if err := o.settle(&batch[i], i); err != nil {
			return 0, err
		}
	}
	o.rest = o.rest[len(batch)*oracleBytes:]
	o.records += int64(len(batch))
	return len(batch), nil
}

// decode fills the batch from an index on, and stops at a request that needs
// settling. It calls nothing, so that its state stays in registers.
func (o *oracleReader) decode(batch []Request, i int) int {
	records, channels, seconds := o.rest, o.channels, o.seconds
	now := time.Duration(seconds) * time.Second
	for at := i * oracleBytes; uint(i) < uint(len(batch)); i, at = i+1, at+oracleBytes {
		record := records[at : at+oracleBytes : at+oracleBytes]
		id, r := binary.LittleEndian.Uint64(record[oracleIDAt:]), &batch[i]
		r.Time, r.Size = now, int64(binary.LittleEndian.Uint32(record[oracleSizeAt:]))
		r.Piece, r.Channel, r.Viewer = id&oraclePieceMask, pieces.Channel(id>>oraclePieceBits), 0
		if binary.LittleEndian.Uint32(record) != seconds || r.Channel >= channels || !plausibleNext(record) {
			break
		}
	}
	return i
}

// settle completes a request with a new time or an unknown channel, or refuses it.
func (o *oracleReader) settle(r *Request, i int) error {
	record := o.rest[i*oracleBytes:]
	if !plausibleNext(record) {
		return o.errorf(i, "the file is damaged: the next access is no record number")
	}
	if seconds := binary.LittleEndian.Uint32(record); seconds >= o.seconds {
		o.seconds, r.Time = seconds, time.Duration(seconds)*time.Second
	} else if !o.stepped {
		o.stepped = true
		o.in.warn(o.errorf(i, "time goes back; such records keep their place and take the latest time"))
	}
	if r.Channel < o.channels {
		return nil
	}
	// If the top bits are not the next channel either, as in hashed ids, no channel
	// is added ever after and such ids are whole piece numbers of the first. So ids
	// and pieces stay one to one.
	o.foreign = o.foreign || r.Channel != o.channels
	if !o.foreign || o.channels == 0 {
		if _, err := o.in.channels.number([]byte(strconv.Itoa(int(o.channels)))); err != nil {
			return o.errorf(i, "%w", err)
		}
		o.channels++
	}
	if o.foreign {
		r.Channel, r.Piece = 0, binary.LittleEndian.Uint64(record[oracleIDAt:])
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
