package cache

import (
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

// Resume takes another copy of the body from its start, and returns it from an offset on. Each
// part that the body has is checked before any of it is given. It works on a revoked body too.
func (b *Body) Resume(other io.Reader, at int64) (io.Reader, error) {
	b.mu.Lock()
	r := &checkedReader{other: other, want: b.checksums, length: b.Len()}
	b.mu.Unlock()
	if at > r.length {
		return nil, ErrChanged
	}
	r.block = make([]byte, min(r.length, checksumInterval))
	for r.checked < max(at, min(r.length, 1)) {
		if err := r.next(); err != nil {
			return nil, err
		}
	}
	r.unread = r.unread[int64(len(r.unread))-(r.checked-at):]
	return r, nil
}

type checkedReader struct {
	other           io.Reader
	want            checksums
	length, checked int64
	sum             uint32
	block, unread   []byte
	err             error
}

// next reads and checks one interval.
func (r *checkedReader) next() error {
	block, want := r.block[:min(r.length-r.checked, checksumInterval)], r.want.all
	if len(block) == checksumInterval {
		want = r.want.blocks[r.checked/checksumInterval]
	}
	_, err := io.ReadFull(r.other, block)
	r.sum = crc32.Update(r.sum, castagnoli, block)
	if err != nil || r.sum != want {
		return ErrChanged
	}
	r.checked, r.unread = r.checked+int64(len(block)), block
	return nil
}

func (r *checkedReader) Read(p []byte) (int, error) {
	if len(r.unread) == 0 && r.err == nil {
		if r.checked == r.length {
			return r.other.Read(p)
		}
		r.err = r.next()
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, r.err
}
