package lab

import (
	"bytes"
	"io"
	"math/rand/v2"
	"sync/atomic"
	"time"
)

const (
	maxFrame = 2048
	// holdBack is how long a frame waits while later ones overtake it.
	holdBack = 20 * time.Millisecond
)

// Noise loses, delays and duplicates frames, each with the same chance and in
// both directions. It does the work of netem, which many kernels lack.
type Noise struct {
	Chance float64
	// Lost, Reordered and Duplicated count frames. A delayed frame that none
	// overtook is not counted.
	Lost, Reordered, Duplicated atomic.Uint64
}

// carry copies frames until from is closed. A failed write is one more loss.
func (n *Noise) carry(to io.Writer, from io.Reader, seed uint64) {
	rng := rand.New(rand.NewPCG(seed, 0))
	var carried atomic.Uint64
	for buf := make([]byte, maxFrame); ; {
		size, err := from.Read(buf)
		if err != nil {
			return
		}
		switch frame, luck := buf[:size], rng.Float64(); {
		case luck < n.Chance:
			n.Lost.Add(1)
		case luck < 2*n.Chance:
			held, before := bytes.Clone(frame), carried.Load()
			time.AfterFunc(holdBack, func() {
				if carried.Load() > before {
					n.Reordered.Add(1)
				}
				_, _ = to.Write(held)
			})
		case luck < 3*n.Chance:
			n.Duplicated.Add(1)
			_, _ = to.Write(frame)
			fallthrough
		default:
			_, _ = to.Write(frame)
			carried.Add(1)
		}
	}
}
