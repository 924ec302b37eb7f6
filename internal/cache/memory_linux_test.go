package cache

import (
	"bytes"
	"io"
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestPopularBodyKeepsItsBytesAndItsCost(t *testing.T) {
	a := open(t, 16<<20)
	store := a.store.(*memory)
	taken := func() int64 {
		var stat unix.Stat_t
		if err := unix.Fstat(store.file.fd, &stat); err != nil {
			t.Fatal(err)
		}
		return stat.Blocks * 512
	}
	for _, size := range []int{minPromoted, 1<<20 + 1, hugePage, hugePage + 1, 2*hugePage + 700_000} {
		want, got, done := noise(size), make([]byte, size), make(chan struct{})
		b := filled(t, a, want)
		moved := false
		go func() {
			defer close(done)
			moved = b.extent.Promote(b.Len())
		}()
		for over := false; !over; { // while it moves, and once after
			select {
			case <-done:
				over = true
			default:
			}
			if _, err := b.ReadAt(got, 0); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("%d bytes came back changed: %v", size, err)
			}
		}
		if store.nextPromotion.IsZero() != moved { // the kernel may have no huge page to give
			t.Errorf("%d bytes neither moved nor failed to", size)
		}
		store.nextPromotion = time.Time{}
		if taken() > b.Cost() || a.InTransit() != b.Cost() {
			t.Errorf("%d bytes take %d, and count as %d", size, taken(), a.InTransit())
		}
		b.Release()
		if taken() != 0 {
			t.Errorf("%d of %d bytes were not freed", taken(), size)
		}
	}
}

func TestBytesOnTheirWaySurviveTheirBody(t *testing.T) {
	a := open(t, 8<<20)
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
		content := bytes.Repeat([]byte{'a' + byte(i)}, size)
		b := filled(t, a, content)
		for range 2 { // from where it was, and from where it moves to
			n, _ := b.SendTo(socket, int64(size)-4999, 9999)
			want = append(want, content[:n]...)
			b.extent.(*memoryExtent).move(b.Len())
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

func TestNoFilePassesTheLimitOnItsSize(t *testing.T) {
	const limit = 5 << 20
	a := open(t, limit)
	a.store.(*memory).maxFileBytes = limit
	var bodies []*Body
	for i := range 10 {
		bodies = append(bodies, filled(t, a, noise(1<<20+i)))
	}
	for i, b := range bodies {
		got, err := io.ReadAll(io.NewSectionReader(b, 0, b.Len()))
		if end := b.extent.(*memoryExtent).start + b.Len(); err != nil || end > limit || !bytes.Equal(got, noise(1<<20+i)) {
			t.Errorf("body %d ends at %d, and came back as %d bytes: %v", i, end, len(got), err)
		}
		b.Release()
	}
}
