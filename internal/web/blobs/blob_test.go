package blobs

import (
	"bytes"
	"errors"
	"io"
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
