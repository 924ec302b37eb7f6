package peer

import "sync"

// maxQueued is the size in bytes at which a queue makes its writer wait.
const maxQueued = 64 << 10

// batch is whole frames. Batches are pooled, so a quiet stream holds none.
type batch struct{ bytes []byte }

var batches = sync.Pool{New: func() any { return new(batch) }}

func newBatch() *batch { return batches.Get().(*batch) }

func (b *batch) release() {
	if b != nil {
		b.bytes = b.bytes[:0]
		batches.Put(b)
	}
}

// queue holds the frames of one direction, between the front and the connection.
type queue struct {
	mu      sync.Mutex
	changed sync.Cond
	frames  *batch // nil if there are none
	flushed bool   // they may be taken
	err     error  // why it was closed
}

// put waits for room. The message cannot be taken until a flush, or until the queue is full.
func (q *queue) put(kind byte, body []byte) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.err == nil && q.size() >= maxQueued {
		q.changed.Wait()
	}
	if q.err != nil {
		return q.err
	}
	q.add(header{messageFrame, kind, len(body)}, body)
	if q.size() >= maxQueued {
		q.wake()
	}
	return nil
}

// signal flushes the queue with a frame that has no body. It never waits.
func (q *queue) signal(frame frameType) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.err == nil && q.frames == nil { // any frame will do for a heartbeat
		q.add(header{frame: frame}, nil)
	}
	q.wake()
}

func (q *queue) flush() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.wake()
}

// take waits for frames. Once the queue is closed, it returns those left, and then why.
func (q *queue) take() (*batch, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.err == nil && !q.flushed {
		q.changed.Wait()
	}
	b := q.frames
	if b == nil {
		return nil, q.err
	}
	q.frames, q.flushed = nil, false
	q.changed.Broadcast()
	return b, nil
}

func (q *queue) close(why error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.err == nil {
		q.err = why
	}
	q.changed.Broadcast()
}

func (q *queue) full() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.err == nil && q.size() >= maxQueued
}

// size needs the lock, as do the methods below.
func (q *queue) size() int {
	if q.frames == nil {
		return 0
	}
	return len(q.frames.bytes)
}

func (q *queue) add(h header, body []byte) {
	if q.frames == nil {
		q.frames = newBatch()
	}
	q.frames.bytes = append(h.append(q.frames.bytes), body...)
}

func (q *queue) wake() {
	q.flushed = q.frames != nil
	q.changed.Broadcast()
}
