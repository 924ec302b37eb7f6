package cache

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io"
)

const checksumInterval = 64 << 10

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ErrChanged says that another copy of a body has other bytes.
var ErrChanged = errors.New("the origin now sends other bytes")

// checksums are those of a body's prefixes. They outlast its bytes.
type checksums struct {
	blocks []uint32 // up to the end of each interval
	all    uint32
}

func (c *checksums) add(at int64, p []byte) {
	for len(p) > 0 {
		n := min(int64(len(p)), checksumInterval-at%checksumInterval)
		c.all = crc32.Update(c.all, castagnoli, p[:n])
		at, p = at+n, p[n:]
		if at%checksumInterval == 0 {
			c.blocks = append(c.blocks, c.all)
		}
	}
}

// Sum is the CRC-32C of what has been appended.
func (b *Body) Sum() uint32 {
	if b.bytes != nil {
		return crc32.Checksum(b.bytes, castagnoli)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.checksums.all
}

// Resume takes another copy of the body from its start, and returns it from an offset on.
// It fails unless the copy has the body's bytes up to there. It works on a revoked body too.
func (b *Body) Resume(other io.Reader, at int64) (io.Reader, error) {
	b.mu.Lock()
	end, want := b.Len(), b.checksums.all
	if block := max(at-1, 0) / checksumInterval; block < int64(len(b.checksums.blocks)) {
		end, want = (block+1)*checksumInterval, b.checksums.blocks[block]
	}
	b.mu.Unlock()
	if at > end {
		return nil, ErrChanged
	}
	sum, ahead := crc32.New(castagnoli), make([]byte, end-at)
	checked := io.TeeReader(other, sum)
	_, err := io.CopyN(io.Discard, checked, at)
	if err == nil {
		_, err = io.ReadFull(checked, ahead)
	}
	if err != nil || sum.Sum32() != want {
		return nil, errors.Join(ErrChanged, err)
	}
	return io.MultiReader(bytes.NewReader(ahead), other), nil
}
