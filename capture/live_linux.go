package capture

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gopacket/gopacket/afpacket"
	"golang.org/x/net/bpf"
)

// minClockJump is how far time must fall back to count as the clock being set,
// and not as two cores racing.
const minClockJump = time.Second

// Live is the traffic of a network interface, as a Source. It sends nothing.
// One goroutine may call Next; any may call the other methods.
type Live struct {
	liveSocket
	// open is read-locked to use the ring, and locked to unmap it.
	open   sync.RWMutex
	closed bool

	stopped, lost           atomic.Bool
	packets, bytes, unsplit atomic.Uint64

	dropsMu     sync.Mutex
	dropped     uint64
	ringDropped uint32 // as last read; it wraps

	frames      liveFrames
	last, shift time.Duration
}

// Listen starts to capture both directions of an interface, which is
// promiscuous until Close or the end of the process. It needs CAP_NET_RAW.
func Listen(name string) (*Live, error) {
	s, err := openLiveSocket(name)
	if err != nil {
		return nil, fmt.Errorf("listen on %q: %w", name, err)
	}
	return &Live{liveSocket: s, frames: liveFrames{bare: s.bare, mtu: s.mtu}}, nil
}

// Next waits for a packet. It returns io.EOF after Stop or Close, and when the
// interface goes down or away, which Err then tells.
func (l *Live) Next(r *Record) error {
	for !l.frames.next(r) {
		if err := l.read(); err != nil {
			return err
		}
	}
	r.Time = l.last
	l.packets.Add(1)
	l.bytes.Add(uint64(r.Length))
	return nil
}

// read loads a packet from the ring, unless none comes for a while.
func (l *Live) read() error {
	l.open.RLock()
	defer l.open.RUnlock()
	if l.closed {
		return io.EOF
	}
	stopped := l.stopped.Load()
	data, info, err := l.ring.ZeroCopyReadPacketData()
	switch {
	case errors.Is(err, afpacket.ErrTimeout):
		if stopped {
			return io.EOF
		}
		return nil
	case errors.Is(err, afpacket.ErrPoll):
		if l.lost.Swap(true) {
			return io.EOF
		}
		l.refuseMore()
		time.Sleep(pollTimeout) // for the last block, which is not full
		return nil
	case err != nil:
		return fmt.Errorf("listen on %q: %w", l.name, err)
	case l.last == 0 && info.Timestamp.Before(l.since):
		return nil
	}
	l.advance(time.Duration(info.Timestamp.UnixNano()))
	if !l.frames.load(data, info, l.offloadOf(data)) {
		l.unsplit.Add(1)
	}
	return nil
}

// advance keeps the records' time from running backwards or standing still.
func (l *Live) advance(stamp time.Duration) {
	if back := l.last - (stamp + l.shift); back > minClockJump {
		l.shift += back
	}
	l.last = max(l.last, stamp+l.shift)
}

// Stop captures no more. Next still returns what has been captured.
func (l *Live) Stop() {
	l.open.RLock()
	defer l.open.RUnlock()
	if !l.closed {
		l.refuseMore()
	}
	l.stopped.Store(true)
}

func (l *Live) refuseMore() {
	// If this fails, Next still ends at the first lull.
	_ = l.filter(bpf.RetConstant{})
}

// Close ends the capture at once, and leaves the interface as it was.
func (l *Live) Close() error {
	l.countDrops() // while the ring can still tell
	l.open.Lock()
	defer l.open.Unlock()
	l.closed = true
	l.ring.Close()
	return nil
}

// Err says why the capture ended by itself, if it did.
func (l *Live) Err() error {
	if l.lost.Load() {
		return fmt.Errorf("the interface %q went down or was removed", l.name)
	}
	return nil
}

// countDrops returns the kernel's count of packets that found the ring full.
func (l *Live) countDrops() uint64 {
	l.open.RLock()
	defer l.open.RUnlock()
	l.dropsMu.Lock()
	defer l.dropsMu.Unlock()
	if l.closed {
		return l.dropped
	}
	if _, stats, err := l.ring.SocketStats(); err == nil {
		total := uint32(stats.Drops())
		l.dropped += uint64(total - l.ringDropped)
		l.ringDropped = total
	}
	return l.dropped
}

// Counts returns what has been seen so far.
func (l *Live) Counts() LiveCounts {
	return LiveCounts{Packets: l.packets.Load(), Bytes: l.bytes.Load(), Dropped: l.countDrops(), Unsplit: l.unsplit.Load()}
}
