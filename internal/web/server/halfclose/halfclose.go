// Package halfclose tells a client that has only stopped sending from one that has gone.
// Both send the same FIN, but one that has gone answers the next byte with a reset.
package halfclose

import (
	"io"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// firstByte begins every reply, so it can be sent before the status is known.
	firstByte = "H"
	// interval is between two looks at the socket. A reply that comes within the first is left in one piece.
	interval = 200 * time.Millisecond
	// maxSilence ends the wait of a client that has been sent nothing. It is longer than any origin is given.
	maxSilence = time.Minute
)

// Socket is a client's connection.
type Socket interface {
	// Delivered returns the bytes that the client has taken, and whether it may take more.
	Delivered() (bytes uint64, open bool)
}

// Probe sends a reply's first byte early. Its zero value is ready for a reply.
type Probe struct {
	state   atomic.Uint32
	sending sync.Mutex
}

const (
	unsent = iota
	probed
	begun
)

// Reset is called between replies.
func (p *Probe) Reset() { p.state.Store(unsent) }

// Begin is called before a reply is written, and returns how many of its bytes to leave out.
func (p *Probe) Begin() (sent int) {
	if p.state.Swap(begun) != probed {
		return 0
	}
	p.sending.Lock()
	defer p.sending.Unlock()
	return len(firstByte)
}

// Gone watches a client whose input has ended and whose reply goes to w. It returns false once stop is closed.
func (p *Probe) Gone(s Socket, w io.Writer, stop <-chan struct{}) bool {
	tick := time.NewTicker(interval)
	defer tick.Stop()
	var last uint64
	for since := time.Now(); ; p.send(w) {
		bytes, open := s.Delivered()
		if bytes != last {
			last, since = bytes, time.Now()
		}
		if !open || time.Since(since) > maxSilence {
			return true
		}
		select {
		case <-tick.C:
		case <-stop:
			return false
		}
	}
}

func (p *Probe) send(w io.Writer) {
	p.sending.Lock()
	defer p.sending.Unlock()
	if p.state.CompareAndSwap(unsent, probed) {
		_, _ = io.WriteString(w, firstByte) // the socket shows a failure
	}
}
