package peer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
)

// Stream is an exchange of messages with a peer, in both directions. One
// goroutine at a time may call Receive; any number may call the other methods.
type Stream struct {
	node    *Node
	conn    *conn
	in, out queue

	caller context.Context
	ctx    context.Context
	cancel context.CancelCauseFunc
	ending sync.Once
	closed atomic.Pointer[error] // why this end gave it up

	opening  chan struct{} // closed when the peer accepts; nil if the peer opened it
	accepted atomic.Bool

	received *batch // Receive's own
	unread   []byte
}

func newStream(ctx context.Context, n *Node, c *conn) *Stream {
	s := &Stream{node: n, conn: c, caller: ctx}
	c.heard.Store(false) // the last stream's frames say nothing of the peer now
	s.in.changed.L, s.out.changed.L = &s.in.mu, &s.out.mu
	s.ctx, s.cancel = context.WithCancelCause(ctx)
	return s
}

// Peer is the name of the node at the other end.
func (s *Stream) Peer() string { return s.conn.peer }

// Context ends when either end closes the stream or the peer fails, and its
// cause says which. Messages that came before may still wait for Receive.
func (s *Stream) Context() context.Context { return s.ctx }

// Send queues a copy of a message, to be written at once. It waits while the
// peer is slow to receive, until the stream ends.
func (s *Stream) Send(kind byte, body []byte) error {
	defer s.Flush()
	return s.Buffer(kind, body)
}

// Buffer is Send for many messages in one write, which the next Flush, Send or Close begins.
func (s *Stream) Buffer(kind byte, body []byte) error {
	if len(body) > MaxMessage {
		return fmt.Errorf("a message of %d bytes is over the limit of %d", len(body), MaxMessage)
	}
	if s.ctx.Err() != nil {
		return context.Cause(s.ctx)
	}
	return s.out.put(kind, body)
}

// Flush has the buffered messages written.
func (s *Stream) Flush() { s.out.flush() }

// Receive returns the next message, whose body lasts until the next call. After
// the last it returns io.EOF if the peer closed the stream, and ErrFailed if the
// peer failed. io.EOF does not say that the peer had finished: it may have given up.
func (s *Stream) Receive() (kind byte, body []byte, err error) {
	if len(s.unread) == 0 {
		s.received.release()
		s.received, err = s.in.take()
		if err == nil {
			s.unread = s.received.bytes
		}
	}
	switch why := s.closed.Load(); {
	case s.caller.Err() != nil:
		return 0, nil, context.Cause(s.caller)
	case why != nil:
		return 0, nil, *why
	case err != nil:
		return 0, nil, err
	}
	h, _ := parseHeader(s.unread) // it was checked on arrival
	end := headerSize + h.length
	body, s.unread = s.unread[headerSize:end:end], s.unread[end:]
	return h.kind, body, nil
}

// Close ends the stream in both directions, and never waits. What was sent is still delivered.
func (s *Stream) Close() { s.giveUp(net.ErrClosed) }

// Fail closes the stream and reports the peer, whose data the front has found wrong.
func (s *Stream) Fail(err error) { s.giveUp(s.node.blame(s.Peer(), err)) }

func (s *Stream) giveUp(why error) {
	s.closed.CompareAndSwap(nil, &why)
	s.end(func() error { return why })
}

// end calls why only if the stream has not ended yet.
func (s *Stream) end(why func() error) {
	s.ending.Do(func() {
		err := why()
		s.cancel(err)
		s.out.close(err)
		s.in.close(err)
	})
}

// broke ends a stream whose connection is of no more use, and decides whose fault that is.
func (s *Stream) broke(err error) {
	s.end(func() error {
		switch {
		case s.caller.Err() != nil:
			return context.Cause(s.caller)
		case s.node.ctx.Err() != nil:
			return net.ErrClosed
		case s.unanswered() && s.conn.expiry != nil && !errors.Is(err, errSilent):
			return errStale
		}
		return s.node.blame(s.Peer(), err)
	})
	s.conn.close()
}

func (s *Stream) unanswered() bool { return s.opening != nil && !s.accepted.Load() }

// run carries the stream until both ends have ended it, and reports whether the connection can carry another.
func (s *Stream) run() bool {
	defer context.AfterFunc(s.caller, func() { s.giveUp(context.Cause(s.caller)) })()
	defer context.AfterFunc(s.node.ctx, func() { s.end(func() error { return net.ErrClosed }) })()
	watching, stop := context.WithCancel(context.Background())
	written, silent := make(chan error, 1), make(chan bool, 1)
	go func() { written <- s.write() }()
	go func() { silent <- s.watch(watching) }()
	err := s.read()
	if err != nil {
		s.broke(err)
	}
	err = errors.Join(err, <-written)
	stop()
	return !<-silent && err == nil
}

// watch sends heartbeats, and breaks the stream if the peer falls silent.
func (s *Stream) watch(ctx context.Context) (silent bool) {
	ticks := 0
	silent = fallsSilent(ctx, func() bool {
		ticks++
		if ticks%ticksPerBeat == 0 {
			s.out.signal(heartbeatFrame)
		}
		return s.conn.heard.Swap(false) || s.in.full() // we cannot hear while we do not read
	})
	if silent {
		s.broke(errSilent)
	}
	return silent
}

// write leaves it to read to end the stream after an error: the peer's last messages may be on their way.
func (s *Stream) write() error {
	for {
		b, ended := s.out.take()
		if ended != nil {
			b = newBatch()
			b.bytes = header{frame: endFrame}.append(b.bytes)
		}
		err := s.node.ctx.Err() // a node that closes must not seem to end its streams in good order
		if err == nil {
			_, err = s.conn.raw.Write(b.bytes)
		}
		b.release()
		if err != nil {
			context.AfterFunc(s.ctx, s.conn.close)
		}
		if err != nil || ended != nil {
			return err
		}
	}
}

// read returns nil at the peer's end frame.
func (s *Stream) read() error {
	for {
		h, err := readHeader(s.conn.in)
		switch {
		case err != nil:
			return err
		case h.frame == endFrame:
			s.end(func() error {
				if s.unanswered() {
					return ErrBusy
				}
				return io.EOF
			})
			return nil
		case (h.frame == openFrame) != s.unanswered():
			return errMalformed
		case h.frame == openFrame:
			s.accepted.Store(true)
			close(s.opening)
		case h.frame == messageFrame:
			if err := s.readMessage(h); err != nil {
				return err
			}
		}
	}
}

func (s *Stream) readMessage(h header) error {
	b := newBatch()
	defer b.release()
	b.bytes = slices.Grow(b.bytes, h.length)[:h.length]
	if _, err := io.ReadFull(s.conn.in, b.bytes); err != nil {
		return err
	}
	_ = s.in.put(h.kind, b.bytes) // it is dropped if this end has closed the stream
	s.in.flush()
	return nil
}
