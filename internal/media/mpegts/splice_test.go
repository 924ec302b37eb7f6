package mpegts_test

import (
	"bytes"
	"testing"
	"time"

	"slwcache/internal/lab/tslab"
	"slwcache/internal/media/mpegts"
)

// spliced returns a second stretch as a viewer gets it after a first.
func spliced(first, second []byte) []byte {
	var s mpegts.Splicer
	second = bytes.Clone(second)
	s.Edit(first)
	s.Splice(mpegts.Each(second), tslab.FrameTime)
	s.Edit(second)
	return second
}

func TestSpliceGoesOnFromTheLastClock(t *testing.T) {
	signal := tslab.Signal{Coding: mpegts.H264}
	for _, from := range []int{0, 25, 1_000_000, 2_386_075} { // the last is where the clock wraps
		frame := 50
		for p := range mpegts.Each(spliced(signal.Frames(25, 50), signal.Frames(from, from+25))) {
			if pcr, ok := p.PCR(); ok {
				if want := time.Duration(frame) * tslab.FrameTime; pcr != want {
					t.Fatalf("from %d, the PCR is %v, want %v", from, pcr, want)
				}
				frame++
			}
		}
	}
}

func TestAScrambledStreamIsNotSpliced(t *testing.T) {
	signal := tslab.Signal{Coding: mpegts.H264, Scrambled: true}
	if second := signal.Frames(100, 110); !bytes.Equal(spliced(signal.Frames(0, 10), second), second) {
		t.Error("it is changed, though its PTS cannot be")
	}
}

func FuzzSplicer(f *testing.F) {
	signal := tslab.Signal{Coding: mpegts.H264}
	stamped := signal.Picture(3)[:mpegts.PacketSize]
	copy(stamped[19:], []byte{0xc0, 10, 0x31, 0, 1, 0, 9, 0x11, 0, 1, 0, 1})
	f.Add(stamped, signal.Frames(0, 1))
	f.Add(stamped, stamped)
	f.Fuzz(func(t *testing.T, first, second []byte) {
		sent := bytes.Clone(first)
		if spliced(sent, second); !bytes.Equal(sent, first) {
			t.Fatalf("with no splice, %x became %x", first, sent)
		}
	})
}
