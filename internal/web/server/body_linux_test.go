package server_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"slwcache/internal/testenv"
	"slwcache/internal/web/server"
)

// stored is a response whose body lies in a file in memory, as in the cache.
type stored struct {
	content  []byte
	file     *os.File
	fd       int
	sendable int64 // the bytes from there on must be read
	uncopied atomic.Int64
}

var storedHeader = http.Header{
	"Content-Type": {"video/mp2t"}, "Cache-Control": {"max-age=60"}, "Etag": {`"1"`}, "Date": {"Thu, 01 Jan 2026 00:00:00 GMT"},
}

func store(t testing.TB, size int) *stored {
	fd, err := unix.MemfdCreate("body", unix.MFD_CLOEXEC)
	if err != nil {
		t.Fatal(err)
	}
	s := &stored{content: make([]byte, size), file: os.NewFile(uintptr(fd), "body"), fd: fd, sendable: int64(size)}
	t.Cleanup(func() { s.file.Close() })
	_, _ = rand.NewChaCha8([32]byte{}).Read(s.content)
	if _, err := s.file.Write(s.content); err != nil {
		t.Fatal(err)
	}
	return s
}

func (s *stored) serve(w http.ResponseWriter, _ *http.Request) {
	server.WriteHeader(w, http.StatusOK, storedHeader, 1, int64(len(s.content)))
	if _, err := io.CopyN(w, &body{stored: s}, int64(len(s.content))); err != nil {
		panic(http.ErrAbortHandler)
	}
}

type body struct {
	*stored
	at int64
}

func (b *body) Ready() int64 { return int64(len(b.content)) - b.at }

func (b *body) Read(p []byte) (int, error) {
	n := copy(p, b.content[b.at:])
	b.at += int64(n)
	return n, nil
}

func (b *body) SendTo(socket syscall.RawConn, maxBytes int64) (int64, error) {
	if b.at >= b.sendable {
		return 0, errors.ErrUnsupported
	}
	var sent int
	var err error
	failed := socket.Write(func(fd uintptr) bool {
		sent, err = unix.Sendfile(int(fd), b.fd, &b.at, int(min(maxBytes, b.sendable-b.at)))
		return !errors.Is(err, unix.EAGAIN)
	})
	if err := errors.Join(failed, err); err != nil {
		return 0, err
	}
	b.uncopied.Add(int64(sent))
	return int64(sent), nil
}

func TestBodyIsCopiedOnlyIfShortOrUnsupported(t *testing.T) {
	eachEngine(t, func(t *testing.T, direct bool) {
		const sniffed = 512 // net/http copies so much
		for _, test := range []struct{ size, sendable, uncopied int64 }{{1 << 20, 1 << 20, 1 << 20}, {1 << 20, 100_000, 100_000}, {10_000, 10_000, 0}} {
			s := store(t, int(test.size))
			s.sendable = test.sendable
			done := make(chan struct{})
			_, _, got := reply(t, ask(t, serve(t, server.Config{}, direct, func(w http.ResponseWriter, r *http.Request) {
				defer close(done)
				s.serve(w, r)
			})))
			<-done
			if n := s.uncopied.Load(); !bytes.Equal(got, s.content) || n > test.uncopied || n < test.uncopied-sniffed {
				t.Errorf("%+v: %d bytes arrived, %d of them uncopied", test, len(got), n)
			}
		}
	})
}

func TestStalledViewersKeepLittleAndLeaveNothing(t *testing.T) {
	const viewers = 300
	eachEngine(t, func(t *testing.T, direct bool) {
		s := store(t, 8<<20)
		var ended atomic.Int64
		addr := serve(t, server.Config{ClientTimeout: 3 * time.Second}, direct, func(w http.ResponseWriter, r *http.Request) {
			defer ended.Add(1)
			s.serve(w, r)
		})
		first := ask(t, addr)
		for range viewers - 1 {
			ask(t, addr)
		}
		var peak int64
		testenv.Eventually(t, "all are dropped, and their sockets gone", func() bool {
			queued := testenv.QueuedBytes(t, addr)
			peak = max(peak, queued)
			return ended.Load() == viewers && queued == 0
		})
		t.Logf("%d KiB for each", peak/viewers>>10)
		if _, err := io.Copy(io.Discard, first); peak > 48<<20 || !errors.Is(err, unix.ECONNRESET) {
			t.Errorf("%d bytes were queued, and a viewer read %v", peak, err)
		}
	})
}
