package blobs

import (
	"bytes"
	"errors"
	"io"
	"net"
	"testing"
)

func TestStoreKeepsItsLimit(t *testing.T) {
	store, err := Open(3 * page)
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	content := bytes.Repeat([]byte("abcdefg"), 1000)
	a, b := store.New(1<<20), store.New(1<<20)
	defer b.Release()
	if !a.Append(content[:10]) || !a.Append(content[10:]) || b.Append(content) || b.Len() != 0 || a.Reserve(1<<20+1) {
		t.Fatalf("%d bytes used", store.Used())
	}
	a.Retain()
	a.Release()
	got := make([]byte, len(content))
	if n, err := a.ReadAt(got, 5); !errors.Is(err, io.EOF) || !bytes.Equal(got[:n], content[5:]) {
		t.Fatalf("read %d bytes: %v", n, err)
	}
	if a.Release(); store.Used() != 0 || !b.Append(content) {
		t.Fatalf("%d bytes used after the release", store.Used())
	}
}

func TestBytesOnTheirWaySurviveTheirBlob(t *testing.T) {
	store, _ := Open(4 << 20)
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
	for i, size := range []int{5000, 5000, 1 << 20, 1 << 20, 3 << 20, 5000} { // the large ones are in huge pages
		b, content := store.New(int64(size)), bytes.Repeat([]byte{'a' + byte(i)}, size)
		b.Append(content)
		n, err := b.SendTo(socket, int64(size)-4999, 9999)
		if errors.Is(err, errors.ErrUnsupported) {
			t.Skip("only Linux sends without copying")
		}
		want = append(want, content[:n]...)
		b.Release()
	}
	out.Close()
	in, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer in.Close()
	if got, _ := io.ReadAll(in); len(got) != 6*4999 || !bytes.Equal(got, want) {
		t.Fatalf("got %d bytes, or the wrong ones", len(got))
	}
}
