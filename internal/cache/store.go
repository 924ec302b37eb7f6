package cache

import (
	"io"
	"syscall"
)

// Store is where the bytes of bodies lie. It knows neither keys nor limits.
type Store interface {
	// Allocate returns an empty extent that can grow to max bytes. It takes room only as it is written.
	Allocate(maxBytes int64) (Extent, error)
	// Close is called once every extent is free.
	Close()
}

// Extent is the bytes of one body. One goroutine writes it in order, while any
// may read what has been written. Nothing is called during or after Free.
type Extent interface {
	io.ReaderAt
	io.WriterAt
	// Send sends some of n bytes to a socket that does not block, without copying them.
	// Where it cannot, the error is errors.ErrUnsupported.
	Send(socket uintptr, at, n int64) (int64, error)
	// Promote says that the whole extent is popular, so that the store may move it to
	// where it is quicker to send. It may take long, and is called for one extent at a time.
	// It returns false if a later try may do more.
	Promote(length int64) (settled bool)
	Free()
}

// errWouldBlock is Send's error for a socket that is full.
var errWouldBlock error = syscall.EAGAIN
