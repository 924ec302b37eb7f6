package blobs

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestPopularBlobKeepsItsBytesAndItsCost(t *testing.T) {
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
	for _, size := range []int{leastMoved, 1<<20 + 1, hugePage, hugePage + 1, 2*hugePage + 700_000} {
		b, want, got := store.New(1<<30), noise[:size], make([]byte, size)
		b.Append(want)
		for range hotHits {
			b.NoteHit()
		}
		m := &store.arena.mover
		for over := false; !over; { // while it moves, and once after
			over = m.busy.TryLock()
			if _, err := b.ReadAt(got, 0); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("%d bytes came back changed: %v", size, err)
			}
		}
		if m.next.IsZero() != b.region.moved.Load() { // the kernel may have no huge page to give
			t.Errorf("%d bytes neither moved nor failed to", size)
		}
		m.next = time.Time{}
		m.busy.Unlock()
		if taken() > b.Cost() || store.Used() != b.Cost() {
			t.Errorf("%d bytes take %d, and count as %d", size, taken(), store.Used())
		}
		if b.Release(); taken() != 0 {
			t.Errorf("%d of %d bytes were not freed", taken(), size)
		}
	}
}

func TestBytesOnTheirWaySurviveTheirBlob(t *testing.T) {
	store, _ := Open(8 << 20)
	defer store.Close()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	out, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	socket, _ := out.(*net.TCPConn).SyscallConn()
	var want []byte
	for i, size := range []int{5000, 1 << 20, 3 << 20, 5000} {
		b, content := store.New(int64(size)), bytes.Repeat([]byte{'a' + byte(i)}, size)
		b.Append(content)
		for range 2 { // from where it was, and from where it moves to
			n, _ := b.SendTo(socket, int64(size)-4999, 9999)
			want = append(want, content[:n]...)
			b.move()
		}
		b.Release()
	}
	out.Close()
	in, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer in.Close()
	if got, _ := io.ReadAll(in); len(got) != 8*4999 || !bytes.Equal(got, want) {
		t.Fatalf("got %d bytes, or the wrong ones", len(got))
	}
}
