package sizing

import (
	"encoding/binary"
	"io"
	"slices"
	"time"

	"slwcache/pieces"
	"slwcache/traces"
)

// maxReplayed is the most requests that are kept for a replay.
const maxReplayed = 1 << 21

// recorder keeps the start of a trace as it is read. Most plans never replay it, so
// it is kept small: each request's time, channel and piece, as steps from the last.
type recorder struct {
	traces.Reader
	batches [][]byte
	count   int
	last    traces.Request
	scratch []byte
}

func (r *recorder) Read(batch []traces.Request) (int, error) {
	n, err := r.Reader.Read(batch)
	kept := batch[:min(n, maxReplayed-r.count)]
	if len(kept) == 0 {
		return n, err
	}
	b := r.scratch[:0]
	for _, next := range kept {
		b = binary.AppendVarint(b, int64(next.Time-r.last.Time))
		b = binary.AppendVarint(b, int64(next.Channel)-int64(r.last.Channel))
		b = binary.AppendVarint(b, int64(next.Piece-r.last.Piece))
		r.last = next
	}
	r.batches, r.scratch, r.count = append(r.batches, slices.Clone(b)), b, r.count+len(kept)
	return n, err
}

// play reads what has been kept, from its start.
func (r *recorder) play() traces.Reader { return &playback{Names: r.Reader, batches: r.batches} }

type playback struct {
	traces.Names
	batches [][]byte
	left    []byte // of the batch under way
	last    traces.Request
}

func (p *playback) Read(batch []traces.Request) (n int, err error) {
	for ; n < len(batch) && len(p.left)+len(p.batches) > 0; n++ {
		if len(p.left) == 0 {
			p.left, p.batches = p.batches[0], p.batches[1:]
		}
		p.last.Time += time.Duration(p.step())
		p.last.Channel += pieces.Channel(p.step())
		p.last.Piece += uint64(p.step())
		batch[n] = p.last
	}
	if n == 0 {
		return 0, io.EOF
	}
	return n, nil
}

func (p *playback) step() int64 {
	step, size := binary.Varint(p.left)
	p.left = p.left[size:]
	return step
}
