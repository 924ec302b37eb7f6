package traces

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"slwcache/pieces"
)

// maxLinkedIDs bounds the ids in memory. A trace with more takes more passes.
const maxLinkedIDs = 1 << 22

// oracleEncoder spools its records, as each must point to a later one.
type oracleEncoder struct {
	spool    *os.File
	buffered *bufio.Writer
	out      io.Writer // nil if the spool is the output
	records  int64
	maxIDs   int
	tops     map[pieces.Channel]uint64
	wide     bool // a piece number needs the channel's bits
}

func newOracleEncoder(spool *os.File, out io.Writer) *oracleEncoder {
	return &oracleEncoder{
		spool: spool, buffered: bufio.NewWriterSize(spool, oracleBlock), out: out,
		maxIDs: maxLinkedIDs, tops: map[pieces.Channel]uint64{},
	}
}

func (e *oracleEncoder) encode(batch []Request) error {
	for i := range batch {
		e.records++
		record, err := e.appendRecord(e.buffered.AvailableBuffer(), &batch[i])
		if err != nil {
			return fmt.Errorf("request %d: oracleGeneral cannot hold %w", e.records, err)
		}
		if _, err := e.buffered.Write(record); err != nil {
			return err
		}
		if e.buffered.Available() < oracleBytes {
			if err := e.buffered.Flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *oracleEncoder) appendRecord(record []byte, r *Request) ([]byte, error) {
	top, known := e.tops[r.Channel]
	if !known {
		top = uint64(len(e.tops))
		e.tops[r.Channel] = top
	}
	e.wide = e.wide || r.Piece > oraclePieceMask
	size := cmp.Or(r.Size, DefaultSize) // libCacheSim skips records without a size
	switch {
	case r.Time < 0 || r.Time/time.Second > math.MaxUint32:
		return nil, fmt.Errorf("the time %.0f s: its times run from 0 to 2^32-1", math.Floor(r.Time.Seconds()))
	case size < 0 || size > math.MaxUint32:
		return nil, fmt.Errorf("the size %d: its sizes are under 4 GiB", size)
	case top >= maxTraceChannels:
		return nil, fmt.Errorf("more than %d channels", maxTraceChannels)
	case e.wide && len(e.tops) > 1:
		return nil, errors.New("several channels together with piece numbers of 2^48 or more")
	}
	record = binary.LittleEndian.AppendUint32(record, uint32(r.Time/time.Second))
	record = binary.LittleEndian.AppendUint64(record, top<<oraclePieceBits|r.Piece)
	record = binary.LittleEndian.AppendUint32(record, uint32(size))
	return binary.LittleEndian.AppendUint64(record, math.MaxUint64), nil
}

func (e *oracleEncoder) finish(stopped func() error) error {
	if err := e.buffered.Flush(); err != nil {
		return err
	}
	if err := e.link(make(map[uint64]int64), 0, 0, stopped); err != nil || e.out == nil {
		return err
	}
	for at := int64(0); at < e.records*oracleBytes; at += 64 * oracleBlock {
		if err := stopped(); err != nil {
			return err
		}
		if _, err := io.Copy(e.out, io.NewSectionReader(e.spool, at, 64*oracleBlock)); err != nil {
			return err
		}
	}
	return nil
}

// link walks the spool backward, and sets the next access of the ids whose hash
// starts with the given bits. If they are too many it takes each half in turn.
func (e *oracleEncoder) link(next map[uint64]int64, prefix uint64, bits uint, stopped func() error) error {
	clear(next)
	buffer := make([]byte, oracleBlock)
	for end := e.records * oracleBytes; end > 0; end -= oracleBlock {
		start := max(0, end-oracleBlock)
		block := buffer[:end-start]
		if _, err := e.spool.ReadAt(block, start); err != nil {
			return err
		}
		for at := len(block) - oracleBytes; at >= 0; at -= oracleBytes {
			id := binary.LittleEndian.Uint64(block[at+oracleIDAt:])
			if id*hashFactor>>(64-bits) != prefix {
				continue
			}
			if number, ok := next[id]; ok {
				binary.LittleEndian.PutUint64(block[at+oracleNextAt:], uint64(number))
			} else if len(next) == e.maxIDs {
				if err := e.link(next, prefix<<1, bits+1, stopped); err != nil {
					return err
				}
				return e.link(next, prefix<<1|1, bits+1, stopped)
			}
			next[id] = (start+int64(at))/oracleBytes + 1
		}
		if _, err := e.spool.WriteAt(block, start); err != nil {
			return err
		}
		if err := stopped(); err != nil {
			return err
		}
	}
	return nil
}
