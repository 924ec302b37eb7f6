package ppspplab

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"slwcache/internal/ppspp"
)

func TestChunkSetAgreesWithABitmap(t *testing.T) {
	const size = 40
	ranges := rapid.Custom(func(t *rapid.T) ppspp.Range {
		first := rapid.Uint64Range(0, size-5).Draw(t, "first")
		return ppspp.Range{First: first, Last: first + rapid.Uint64Range(0, 4).Draw(t, "more")}
	})
	rapid.Check(t, func(t *rapid.T) {
		var set chunkSet
		var bitmap [size + 1]bool
		for _, r := range rapid.SliceOf(ranges).Draw(t, "ranges") {
			if got, want := set.overlaps(r), slices.Contains(bitmap[r.First:r.Last+1], true); got != want {
				t.Fatalf("%v overlaps %v: got %t", set, r, got)
			}
			for n := r.First; n <= r.Last; n++ {
				bitmap[n] = true
			}
			widest := r
			for widest.First > 0 && bitmap[widest.First-1] {
				widest.First--
			}
			for bitmap[widest.Last+1] {
				widest.Last++
			}
			if got := set.add(r); got != widest {
				t.Fatalf("adding %v gave %v, want %v", r, got, widest)
			}
		}
	})
}
