package blobs

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func TestHugePagesTakeNoMoreThanIsCounted(t *testing.T) {
	store, err := Open(16 << 20)
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	taken := func() int64 {
		var stat unix.Stat_t
		if err := unix.Fstat(store.arena.fd, &stat); err != nil {
			t.Fatal(err)
		}
		return stat.Blocks * 512
	}
	noise := make([]byte, 3*hugePage)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for _, size := range []int{leastHuge - page, leastHuge, 1<<20 + 1, hugePage, hugePage + 1, 2*hugePage + 700_000} {
		b, want := store.New(1<<30), noise[:size]
		b.Reserve(int64(size))
		for part := range slices.Chunk(want, 30_001) {
			if !b.Append(part) || taken() > store.Used() {
				t.Fatalf("at %d of %d bytes, %d are taken and %d counted", b.Len(), size, taken(), store.Used())
			}
		}
		got := make([]byte, size)
		if _, err := b.ReadAt(got, 0); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%d bytes came back changed: %v", size, err)
		}
		if b.Release(); taken() != 0 {
			t.Errorf("%d of %d bytes were not freed", taken(), size)
		}
	}
}
