package rtsp

import (
	"slices"
	"time"

	"slwcache/internal/timeshift"
)

// packet is an RTP packet as the origin sent it.
type packet struct {
	raw   []byte
	at    time.Duration // its position: when it was broadcast
	ticks int64         // its timestamp, on its track's clock since 1970
	lost  uint16        // packets of its track missing before it
	track uint8
}

// chunk is a piece of a channel: all tracks from one key frame to the next.
type chunk struct {
	feed     *feed
	window   *window
	serial   int
	at       time.Duration
	stamp    time.Duration   // its first timestamp, as a time since 1970
	skews    []time.Duration // what each track's timestamps need added to be in step
	key, gap bool            // gap: the origin was away before it
	relayed  bool            // it came from a neighbour

	// Written under the feed's lock and, when it closes, the proxy's too.
	packets []packet
	marks   []mark
	size    int64
	end     time.Duration
	closed  bool
}

// view returns the packets so far, and whether that is all of them.
func (c *chunk) view() ([]packet, bool) {
	c.feed.mu.RLock()
	defer c.feed.mu.RUnlock()
	return c.packets, c.closed
}

// until returns the last position that c stands for.
func (c *chunk) until() time.Duration {
	c.feed.mu.RLock()
	defer c.feed.mu.RUnlock()
	if c.closed {
		return c.end
	}
	return c.end + nearby
}

// window is the chunks of one feed and programme that the policy holds, oldest first.
type window struct {
	*timeshift.Window
	programme timeshift.Programme
	from      time.Duration
	left      bool // its feed goes on in another
	chunks    []*chunk
}

func (f *feed) window() *window { return f.windows[len(f.windows)-1] }

// turn closes the open chunk, if any, and opens the next, if any.
func (f *feed) turn(open, next *chunk) {
	p := f.p
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.now()
	if open != nil {
		f.mu.Lock()
		if open.packets, open.closed = slices.Clone(open.packets), true; next != nil {
			open.end = next.at
		}
		f.mu.Unlock()
		count := &f.ch.counts.BytesFetched
		if open.relayed {
			count = &f.ch.counts.BytesFromNeighbours
		}
		*count += uint64(open.size - int64(len(open.packets))*packetCost)
		open.window.chunks = append(open.window.chunks, open)
		open.window.Append(now, open.at, open.end, open.size)
		if f.purged {
			open.window.Forget(open.end)
		}
	}
	if next == nil {
		return
	}
	if programme := p.programme(f.ch, next.at); len(f.windows) == 0 || f.window().programme.Start != programme.Start || f.window().left {
		f.openWindow(now, next.at, programme)
	}
	next.window = f.window()
	f.chunks, f.latest = append(f.chunks, next), next.serial
	f.signal.Do(func() { close(f.ready) })
}

func (f *feed) openWindow(now, from time.Duration, programme timeshift.Programme) {
	if len(f.windows) > 0 {
		f.window().Finish()
	}
	f.windows = slices.DeleteFunc(f.windows, func(w *window) bool { return len(w.chunks) == 0 })
	w := &window{programme: programme, from: from}
	w.Window = f.policy.Open(now, programme, func() {
		if i, found := slices.BinarySearchFunc(f.chunks, w.chunks[0].serial, bySerial); found {
			f.chunks = slices.Delete(f.chunks, i, i+1)
		}
		w.chunks[0] = nil
		w.chunks = w.chunks[1:]
	})
	f.windows = append(f.windows, w)
	f.declare(w)
}

func toTicks(d time.Duration, clock int64) int64 {
	return int64(d/time.Second)*clock + int64(d%time.Second)*clock/int64(time.Second)
}

func fromTicks(ticks, clock int64) time.Duration {
	// Rounded up, so that toTicks gives the same ticks back.
	return time.Duration(ticks/clock)*time.Second + time.Duration((ticks%clock*int64(time.Second)+clock-1)/clock)
}
