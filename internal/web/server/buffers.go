package server

import (
	"io"
	"net/http/httputil"
	"sync"
)

// BufferBytes is the size of each of Buffers.
const BufferBytes = 32 << 10

type bufferPool struct{ pool sync.Pool }

// Buffers are for copying bodies.
var Buffers httputil.BufferPool = new(bufferPool)

func (b *bufferPool) Get() []byte {
	if buffer, ok := b.pool.Get().(*[BufferBytes]byte); ok {
		return buffer[:]
	}
	return make([]byte, BufferBytes)
}

func (b *bufferPool) Put(buffer []byte) { b.pool.Put((*[BufferBytes]byte)(buffer)) }

// Copy is io.Copy with one of Buffers.
func Copy(w io.Writer, r io.Reader) (int64, error) {
	buffer := Buffers.Get()
	defer Buffers.Put(buffer)
	return io.CopyBuffer(w, r, buffer)
}
